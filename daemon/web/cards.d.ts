// The JSON form of clip.proto and hours.proto, as far as the dashboard reads them.

interface Clip {
  clip_id: string;
  source_id: string;
  kind: "REQUESTED" | "ALERT" | "NORMAL";
  alert_id?: string;
  end_time: string;
  create_time: string;
  seconds: number;
  lost_seconds?: number;
  sample_rate_hz: number;
  size_bytes: number;
  duty?: Duty;
}

interface Hours extends Record<`${"loaded" | "idle" | "on" | "stopped" | "unknown"}_seconds`, number> {
  start_time: string;
  end_time: string;
  starts: number;
  load_cycles: number;
}

interface MachineHours {
  source_id: string;
  display_name?: string;
  hours: Hours;
  alert_count: number;
  open_alert_count: number;
  alert_summaries?: string[];
}
