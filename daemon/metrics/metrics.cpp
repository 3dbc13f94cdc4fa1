#include "daemon/metrics/metrics.h"

#include <prometheus/text_serializer.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <unordered_map>

#include "proto/verdict.h"
#include "suavity-version.h"
#include "suavity/v1/admin.pb.h"
#include "suavity/v1/reading.pb.h"

namespace suavity::daemon {
namespace {

using Labels = std::vector<prometheus::ClientMetric::Label>;

const std::int64_t kStartNs = now_ns();

/// Values are gathered anew for each scrape, so one that is unknown is simply not there.
class Metrics {
 public:
  /// `name` is a literal. One that ends in "_total" is a counter.
  void add(std::string_view name, const char* help, double value, Labels labels = {}) {
    const bool counter = name.ends_with("_total");
    const auto [place, added] = places_.try_emplace(name, families_.size());
    if (added) {
      const auto type = counter ? prometheus::MetricType::Counter : prometheus::MetricType::Gauge;
      families_.push_back({std::string(name), help, type, {}});
    }
    prometheus::ClientMetric& metric = families_[place->second].metric.emplace_back();
    metric.label = std::move(labels);
    (counter ? metric.counter.value : metric.gauge.value) = value;
  }

  [[nodiscard]] std::string text() const {
    return prometheus::TextSerializer().Serialize(families_);
  }

 private:
  std::vector<prometheus::MetricFamily> families_;
  std::unordered_map<std::string_view, std::size_t> places_;
};

void add_source(Metrics& metrics, const SourceView& source) {
  v1::Reading reading;
  if (!reading.ParseFromString(source.latest->body)) return;
  const auto add = [&](std::string_view name, const char* help, double value, Labels labels = {}) {
    labels.insert(labels.begin(), {"source_id", source.source_id});
    metrics.add(name, help, value, std::move(labels));
  };
  const std::int64_t receive_ns = source.latest->receive_ns;
  const bool fresh =
      (now_ns() - receive_ns) / 3 <= std::max(10 * kSecondNs / 3, to_ns(reading.duration()));
  add("suavity_source_fresh", "1 if a reading came in the last 10 s or three intervals.", fresh);
  add("suavity_last_receive_timestamp_seconds", "When the latest reading came.", receive_ns / 1e9);
  if (!fresh) return;

  for (int state = v1::Reading::ACQUIRING; state <= v1::Reading::State_MAX; ++state) {
    add("suavity_state", "1 for the state of the latest reading, 0 for the others.",
        reading.state() == state, {{"state", v1::Reading::State_Name(state)}});
  }
  for (int duty = v1::Reading::STOPPED; reading.duty() != 0 && duty <= v1::Reading::Duty_MAX;
       ++duty) {
    add("suavity_duty", "1 for the duty of the latest reading, 0 for the others.",
        reading.duty() == duty, {{"duty", v1::Reading::Duty_Name(duty)}});
  }
  if (!proto::may_be_running(reading)) {
    reading.clear_suavity();
    reading.clear_cycle();
  }
  if (reading.has_suavity()) {
    const v1::Suavity& scores = reading.suavity();
    for (const auto& [name, value] : {std::pair{"rhythmic", scores.rhythmic()},
                                      {"tonal", scores.tonal()},
                                      {"harmonic", scores.harmonic()},
                                      {"overall", scores.overall()}}) {
      add("suavity_score", "Suavity, from 0 (harsh) to 1.", value, {{"score", name}});
    }
  }
  if (reading.has_cycle()) {
    add("suavity_period_seconds", "The length of a cycle.", reading.cycle().period_seconds());
    add("suavity_mains_hum", "1 if the cycle rests on mains hum, and may not be the machine's.",
        reading.cycle().basis() == v1::Cycle::MAINS_HUM);
  }
  if (reading.cycle().has_rpm()) {
    add("suavity_rpm", "Turns a minute, when the turn is known.", reading.cycle().rpm());
  }
  if (reading.cycle().has_fundamental_hz()) {
    add("suavity_fundamental_hz", "The tone of a machine that hums.",
        reading.cycle().fundamental_hz());
  }
  if (reading.has_drift()) {
    add("suavity_drift", "Distance from the baseline: about 1 is normal.", reading.drift());
  }
  if (reading.has_level_dbfs()) {
    add("suavity_level_dbfs", "RMS level against full scale.", reading.level_dbfs());
  }
  if (reading.has_level_db_spl()) {
    add("suavity_level_db_spl", "Sound pressure level.", reading.level_db_spl());
  }
  if (reading.has_clipped_share()) {
    add("suavity_clipped_share", "Share of the samples at full scale.", reading.clipped_share());
  }
  if (reading.has_received_share()) {
    add("suavity_received_share", "Share of the samples that arrived.", reading.received_share());
  }
}

void add_alerts(Metrics& metrics, Context& context) {
  const auto snapshot = context.store.read();
  for (Rows row = snapshot->query("SELECT source_id, rule_id FROM alerts WHERE open");
       row.next();) {
    metrics.add("suavity_alert_open", "1 while the rule's alert for the source is open.", 1,
                {{"source_id", std::string(row.bytes(0))}, {"rule_id", std::string(row.bytes(1))}});
  }
  for (const WebhookConfig& webhook : context.config.outputs.webhooks) {
    const auto waiting = snapshot->integer(
        "SELECT (SELECT max(key) FROM alert_events) - sent FROM webhooks WHERE name = ?",
        webhook.name);
    metrics.add("suavityd_webhook_waiting_events", "Alert events not yet delivered.",
                waiting.value_or(0), {{"webhook", webhook.name}});
  }
}

void add_health(Metrics& metrics, Context& context) {
  const std::vector<Problem> problems = context.health.problems();
  metrics.add("suavityd_alerting", "0 while alerts are not raised, or not delivered.",
              context.log.ready() && alerts_work(problems));
  metrics.add("suavityd_problems", "How many things are wrong, warnings included.",
              problems.size());
  for (const Problem& problem : problems) {
    metrics.add("suavityd_problem", "1 while the part has a problem; the status says which.", 1,
                {{"part", problem.part},
                 {"effect", v1::Problem::Effect_Name(static_cast<int>(problem.effect))}});
  }
}

void add_daemon(Metrics& metrics, Context& context, const Feed& feed, const ReadingCounts& counts) {
  metrics.add("suavityd_build_info", "Always 1.", 1, {{"version", SUAVITY_VERSION}});
  metrics.add("suavityd_ready", "0 while catching up with a cluster.", context.log.ready());
  metrics.add("suavityd_writable", "0 while nothing can be stored.", context.log.problem().empty());
  for (const auto& [result, count] : {std::pair{"stored", &counts.stored},
                                      {"duplicate", &counts.duplicate},
                                      {"refused", &counts.refused}}) {
    metrics.add("suavityd_readings_total", "Readings, by what became of them.", *count,
                {{"result", result}});
  }
  metrics.add("suavityd_commits_total", "Transactions stored.", context.writer.commit_count());
  metrics.add("suavityd_commit_failures_total", "Transactions that failed.",
              context.writer.failure_count());
  metrics.add("suavityd_waiting_bytes", "Accepted but not yet stored.",
              context.log.waiting_bytes());
  metrics.add("suavityd_store_bytes", "The part of the database in use.",
              context.store.used_bytes());
  metrics.add("suavityd_sources", "Sources known.", feed.source_count());
  metrics.add("suavityd_calls", "Calls in progress.", context.api.call_count());
  metrics.add("suavityd_watches", "Calls that stream to a client.", context.api.watch_count());
  metrics.add("suavityd_denials_total", "Calls refused for their token or role.",
              context.api.denial_count());
}

void add_process(Metrics& metrics) {
  metrics.add("process_start_time_seconds", "When the daemon started.", kStartNs / 1e9);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const auto seconds = [](const timeval& time) { return time.tv_sec + time.tv_usec / 1e6; };
  metrics.add("process_cpu_seconds_total", "User and system time.",
              seconds(usage.ru_utime) + seconds(usage.ru_stime));
  double pages = 0;
  if (std::ifstream("/proc/self/statm") >> pages >> pages) {
    metrics.add("process_resident_memory_bytes", "Memory in use.", pages * sysconf(_SC_PAGESIZE));
  }
}

}  // namespace

std::string render_metrics(Context& context, const Feed& feed, const ReadingCounts& counts,
                           const Certificates& certificates) {
  Metrics metrics;
  // While catching up, the latest readings in the tables are not the latest.
  if (context.log.ready()) {
    for (const SourceView& source : feed.sources()) add_source(metrics, source);
    try {
      add_alerts(metrics, context);
      context.health.clear("metrics");
    } catch (const StoreError& error) {
      // The others are needed most when the store fails.
      context.health.report("metrics", Effect::kDegraded,
                            std::string("cannot read the alerts for the metrics: ") + error.what());
    }
  }
  add_health(metrics, context);
  add_daemon(metrics, context, feed, counts);
  for (const auto& [setting, seconds] : certificates.expiry_times()) {
    metrics.add("suavityd_certificate_expiry_timestamp_seconds", "When the certificate expires.",
                seconds, {{"certificate", setting}});
  }
  add_process(metrics);
  return metrics.text();
}

}  // namespace suavity::daemon
