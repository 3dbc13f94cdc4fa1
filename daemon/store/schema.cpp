#include "daemon/store/schema.h"

namespace suavity::daemon {
namespace {

// A "position" is a place in the log. An "arrival" is the store's age in seconds (see
// Transaction::age_seconds), by which things expire. SQLite keeps the comments inside a table's
// brackets, for whoever opens the file.
constexpr const char* kVersion1 = R"sql(
CREATE TABLE progress (          -- one row: how far the log has been applied
  log_id TEXT NOT NULL,          -- cursors belong to one log
  stream_id TEXT NOT NULL,       -- of the JetStream stream; empty outside a cluster
  restored INTEGER NOT NULL,     -- the file is a backup that has not been used yet
  sequence INTEGER NOT NULL,     -- of the last record
  stamp INTEGER NOT NULL,        -- tells that record from another with its sequence
  age_ms INTEGER NOT NULL
);
INSERT INTO progress VALUES (lower(hex(randomblob(8))), '', 0, 0, 0, 0);

CREATE TABLE marks (             -- one row
  settled_position INTEGER NOT NULL,  -- readings up to here are in spans, minutes and hours
  expired_position INTEGER NOT NULL,  -- readings up to here are gone
  expired_minutes INTEGER NOT NULL    -- minutes up to this arrival may be gone
);
INSERT INTO marks VALUES (0, 0, -1);

CREATE TABLE sources (
  key INTEGER PRIMARY KEY AUTOINCREMENT,  -- never used again, since rows outlive their source
  source_id TEXT NOT NULL UNIQUE,
  profile BLOB NOT NULL,         -- a suavity.v1.Source: name, labels and time of creation
  settled_position INTEGER NOT NULL DEFAULT 0,
  receive_ns INTEGER NOT NULL DEFAULT 0,  -- this and the next two: of the reading at that position
  reading BLOB NOT NULL DEFAULT x'',
  detail BLOB NOT NULL DEFAULT x''
);

CREATE TABLE deleted_sources (   -- whose rows are still being removed
  key INTEGER PRIMARY KEY
);

CREATE TABLE methods (
  key INTEGER PRIMARY KEY,
  method BLOB NOT NULL UNIQUE    -- a suavity.v1.Method
);

CREATE TABLE readings (          -- only appended to, so that a commit writes few pages
  position INTEGER PRIMARY KEY,
  source INTEGER NOT NULL,
  time_ns INTEGER NOT NULL,
  method INTEGER NOT NULL,       -- 0: none
  packed BLOB NOT NULL,          -- the other fields
  delay_ms INTEGER NOT NULL,     -- from time_ns until it was received
  arrival INTEGER NOT NULL
);

CREATE TABLE spans (             -- where some of a source's readings of one minute are
  source INTEGER NOT NULL,
  minute INTEGER NOT NULL,       -- since 1970
  first_position INTEGER NOT NULL,
  last_position INTEGER NOT NULL,
  places BLOB NOT NULL
);
CREATE INDEX spans_by_time ON spans (source, minute);

CREATE TABLE minutes (
  source INTEGER NOT NULL,
  start INTEGER NOT NULL,        -- minutes since 1970
  method INTEGER NOT NULL,
  first_position INTEGER NOT NULL,
  first_arrival INTEGER NOT NULL,
  arrival INTEGER NOT NULL,      -- of its last reading
  summary BLOB NOT NULL,
  PRIMARY KEY (source, start, method)
) WITHOUT ROWID;
CREATE INDEX minutes_by_arrival ON minutes (arrival);

CREATE TABLE hours (
  source INTEGER NOT NULL,
  start INTEGER NOT NULL,        -- hours since 1970
  method INTEGER NOT NULL,
  first_position INTEGER NOT NULL,
  first_arrival INTEGER NOT NULL,
  arrival INTEGER NOT NULL,
  summary BLOB NOT NULL,
  PRIMARY KEY (source, start, method)
) WITHOUT ROWID;
CREATE INDEX hours_by_arrival ON hours (arrival);

CREATE TABLE runs (              -- the sequences of each publisher's run that have been stored
  run_id TEXT NOT NULL,
  first INTEGER NOT NULL,
  last INTEGER NOT NULL,
  arrival INTEGER NOT NULL,
  PRIMARY KEY (run_id, first)
) WITHOUT ROWID;

CREATE TABLE tokens (
  token_id TEXT PRIMARY KEY,
  hash BLOB NOT NULL,            -- SHA-256 of the secret
  token BLOB NOT NULL            -- a suavity.v1.Token without the secret
) WITHOUT ROWID;

CREATE TABLE baselines (
  source_id TEXT PRIMARY KEY,
  baseline BLOB NOT NULL         -- a suavity.v1.Baseline
);

CREATE TABLE alert_rules (
  rule_id TEXT PRIMARY KEY,
  rule TEXT NOT NULL             -- a suavity.v1.AlertRule as JSON
);
INSERT INTO alert_rules VALUES
  ('offline', '{"rule_id":"offline","offline":{},"hold":"60s"}'),
  ('drift', '{"rule_id":"drift","threshold":{"quantity":"DRIFT","above":2,"hysteresis":0.5},'
            || '"hold":"30s"}');

CREATE TABLE alerts (
  key INTEGER PRIMARY KEY AUTOINCREMENT,  -- its alert_id
  source_id TEXT NOT NULL,
  rule_id TEXT NOT NULL,
  open INTEGER NOT NULL,
  alert BLOB NOT NULL            -- a suavity.v1.Alert
);
CREATE INDEX alerts_by_source ON alerts (source_id);
CREATE UNIQUE INDEX open_alerts ON alerts (source_id, rule_id) WHERE open;

CREATE TABLE alert_events (
  key INTEGER PRIMARY KEY,       -- counts up from 1
  time_ns INTEGER NOT NULL,
  event BLOB NOT NULL            -- a suavity.v1.AlertEvent
);

CREATE TABLE webhooks (
  name TEXT PRIMARY KEY,
  sent INTEGER NOT NULL          -- it needs no event up to this key
) WITHOUT ROWID;
)sql";

// Packed readings, summaries and baselines may hold more than version 1 can read. What it wrote
// reads the same, and is not rewritten.
//
// A commit of readings changes no other table. So the last row of `readings` may be further on than
// `progress`, and the rows after `runs_position` are not in `runs` yet.
constexpr const char* kVersion2 = R"sql(
ALTER TABLE readings ADD COLUMN run INTEGER;
ALTER TABLE readings ADD COLUMN sequence INTEGER;
ALTER TABLE marks ADD COLUMN runs_position INTEGER;
UPDATE marks SET runs_position = (SELECT coalesce(max(position), 0) FROM readings);

CREATE TABLE unsaved_runs (
  key INTEGER PRIMARY KEY,       -- the `run` of readings after runs_position
  run_id TEXT NOT NULL
);

CREATE TABLE notes (             -- only appended to
  key INTEGER PRIMARY KEY,       -- its note_id
  source_id TEXT NOT NULL,
  alert INTEGER NOT NULL,        -- 0: none
  note BLOB NOT NULL             -- a suavity.v1.Note
);
CREATE INDEX notes_by_source ON notes (source_id);
CREATE INDEX notes_by_alert ON notes (alert);

CREATE TABLE maintenance (
  key INTEGER PRIMARY KEY,
  source_id TEXT NOT NULL,
  open INTEGER NOT NULL,         -- its end has not come through the log yet
  start_ns INTEGER NOT NULL,
  end_ns INTEGER NOT NULL,
  reason TEXT NOT NULL,
  author TEXT NOT NULL
);
CREATE INDEX maintenance_by_source ON maintenance (source_id);
CREATE INDEX open_maintenance ON maintenance (end_ns) WHERE open;

CREATE TABLE baseline_changes (  -- what can be undone
  key INTEGER PRIMARY KEY AUTOINCREMENT,
  source_id TEXT NOT NULL,
  cause INTEGER NOT NULL,
  baseline BLOB NOT NULL,        -- the suavity.v1.Baseline before it; empty if there was none
  alert INTEGER NOT NULL,        -- that was judged; 0: none
  judgement INTEGER NOT NULL     -- that alert's before
);
CREATE INDEX baseline_changes_by_source ON baseline_changes (source_id);

CREATE TABLE self_learning (     -- one row
  provisional_seconds INTEGER NOT NULL,
  settled_seconds INTEGER NOT NULL,
  disabled INTEGER NOT NULL
);
INSERT INTO self_learning VALUES (3600, 604800, 0);

CREATE TABLE no_self_learning (
  source_id TEXT PRIMARY KEY,
  by_person INTEGER NOT NULL     -- 0: it is older than this table, and may not have been well then
) WITHOUT ROWID;
INSERT INTO no_self_learning SELECT source_id, 0 FROM sources;

CREATE TABLE duty_hours (        -- each source's duty through one hour, run-length encoded
  source INTEGER NOT NULL,
  start INTEGER NOT NULL,        -- hours since 1970
  arrival INTEGER NOT NULL,
  spans BLOB NOT NULL,
  PRIMARY KEY (source, start)
) WITHOUT ROWID;
CREATE INDEX duty_hours_by_arrival ON duty_hours (arrival);

CREATE TABLE clips (
  key INTEGER PRIMARY KEY,       -- the position of its first piece
  clip_id TEXT NOT NULL UNIQUE,
  source_id TEXT NOT NULL,
  kind INTEGER NOT NULL,
  alert_id TEXT NOT NULL,
  duty INTEGER NOT NULL,
  arrival INTEGER NOT NULL,
  bytes INTEGER NOT NULL,        -- of its pieces so far
  whole INTEGER NOT NULL,
  clip BLOB NOT NULL             -- a suavity.v1.Clip
);
CREATE INDEX clips_by_source ON clips (source_id);
CREATE INDEX clips_by_arrival ON clips (whole, kind, arrival, bytes);

CREATE TABLE clip_pieces (       -- in the order of start, they are a WAV file
  clip INTEGER NOT NULL,
  start INTEGER NOT NULL,
  data BLOB NOT NULL,
  PRIMARY KEY (clip, start)
);

CREATE TABLE owed_clips (        -- normal clips that are yet to be taken for a baseline
  source_id TEXT NOT NULL,
  duty INTEGER NOT NULL,         -- 0: for readings without one, as an old baseline gives
  PRIMARY KEY (source_id, duty)
) WITHOUT ROWID;
INSERT INTO owed_clips SELECT source_id, 0 FROM baselines;

CREATE TABLE modbus_blocks (     -- rows outlive their source
  block INTEGER PRIMARY KEY,     -- counts up from 0
  source_id TEXT NOT NULL UNIQUE
);

CREATE TABLE mqtt_deletions (    -- deleted sources whose topics a broker may still retain
  key INTEGER PRIMARY KEY AUTOINCREMENT,
  source_id TEXT NOT NULL
);
)sql";

constexpr const char* kMigrations[] = {kVersion1, kVersion2};

}  // namespace

std::span<const char* const> migrations() { return kMigrations; }

}  // namespace suavity::daemon
