// The JSON form of the messages in proto/suavity/v1, as far as the dashboard reads them.
// Fields with a default value are left out on the wire, so nearly all are optional.

type Score = "rhythmic" | "tonal" | "harmonic" | "overall";
type Scores = Record<Score, number>;
type State = "ACQUIRING" | "RUNNING" | "APERIODIC" | "SILENT" | "NO_SIGNAL";
type Duty = "STOPPED" | "IDLE" | "LOADED" | "ON";

interface Signature { bands_db: number[]; envelope_db?: number[] }
interface DriftChange { band_hz?: number; cycle_part?: number; change_db?: number; description?: string }

interface CycleDetail {
  period_seconds: number;
  envelope?: number[];
  pulses?: number[];
  beats?: number;
  chords?: { notes_hz?: number[]; suavity?: number }[];
  transitions?: { transformation?: string; suavity?: number }[];
}

interface Reading {
  time: string;
  duration?: string;
  state: State;
  duty?: Duty;
  suavity?: Scores;
  spread?: Scores;
  uncertainty?: Scores;
  cycle?: { period_seconds: number; fundamental_hz?: number; rpm?: number; basis?: string };
  level_dbfs?: number;
  level_db_spl?: number;
  clipped_share?: number;
  received_share?: number;
  bandwidth_hz?: number;
  drift?: number;
  drift_changes?: DriftChange[];
  signature?: Signature;
  detail?: CycleDetail;
  no_signal_reason?: string;
  warning?: string;
}

interface Source {
  source_id: string;
  display_name?: string;
  labels?: Record<string, string>;
  create_time: string;
  last_receive_time: string;
  latest_reading: Reading;
}

interface Alert {
  alert_id: string;
  source_id: string;
  rule: { rule_id: string };
  summary: string;
  start_time: string;
  resolve_time?: string;
  resolution?: string;
  acknowledge_time?: string;
  comment?: string;
  end_time?: string;
  explanation?: string;
  advice?: string;
  judgement?: "REAL_FAULT" | "NORMAL";
  silenced?: boolean;
  notes?: Note[];
}

interface Note { note_id: string; source_id: string; alert_id?: string; text?: string; author?: string; create_time: string; kind?: string }
interface Maintenance { source_id: string; end_time: string; reason?: string; author?: string; active?: boolean }

interface AlertRule {
  rule_id: string;
  source_ids?: string[];
  source_prefix?: string;
  threshold?: { quantity: string; above?: number; below?: number; hysteresis?: number };
  in_state?: { states: State[] };
  in_duty?: { duties: Duty[] };
  hold?: string;
  share?: number;
}

interface BaselineMode {
  signature_count?: number;
  mean: Signature;
  spread: Signature;
  duty?: Duty;
  duty_guessed?: boolean;
  level?: { usual_dbfs?: number };
  name?: string;
  alert_id?: string;
}
interface Baseline {
  create_time?: string;
  start_time?: string;
  end_time?: string;
  modes: BaselineMode[];
  left_out?: { start_time: string; end_time?: string; alert_id?: string }[];
}
interface LearningStatus { stage: string; progress?: number; description: string; last_change?: string }
interface LearningSchedule { provisional_after: string; settled_after: string; disabled?: boolean }
interface BaselineComparison { reading: Reading; mode_index?: number; mode?: BaselineMode }

type Quantity = Score | "drift" | "period_seconds" | "rpm" | "fundamental_hz" | "level_dbfs" | "level_db_spl";
interface Statistics { min: number; mean: number; max: number }
interface TrendBucket extends Partial<Record<Quantity, Statistics>> {
  start_time: string;
  reading_count: number;
  states?: { duration?: string }[];
  duties?: { duty: Duty; duration?: string }[];
}
interface Trend { bucket_duration?: string; buckets?: TrendBucket[]; methods?: object[] }

interface Problem { part: string; effect: string; message: string }
interface DaemonStatus { time: string; problems?: Problem[]; caller_role: string; tokens_required?: boolean }

/** A page or a part of one. It ends when the signal that it was made with is aborted. */
interface View { element: HTMLElement; update(): void }

/** Chart.js 3, from a plain script. Debian's package has no type declarations. */
declare class Chart {
  constructor(canvas: HTMLCanvasElement, configuration: object);
  static defaults: any;
  data: { labels?: unknown[]; datasets: object[] };
  options: any;
  scales: Record<string, {
    getPixelForValue(value: number): number;
    getValueForPixel(pixel: number): number;
  }>;
  chartArea: { left: number; right: number; top: number; bottom: number };
  ctx: CanvasRenderingContext2D;
  width: number;
  update(mode?: string): void;
  draw(): void;
  destroy(): void;
}
