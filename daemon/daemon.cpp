#include "daemon/daemon.h"

#include "daemon/admin/admin.h"
#include "daemon/admin/sources.h"
#include "daemon/admin/tokens.h"
#include "daemon/alerts/alerts.h"
#include "daemon/alerts/heartbeat.h"
#include "daemon/alerts/webhooks.h"
#include "daemon/archive/queries.h"
#include "daemon/baselines/baselines.h"
#include "daemon/baselines/judging.h"
#include "daemon/baselines/self_learning.h"
#include "daemon/baselines/service.h"
#include "daemon/clips/clips.h"
#include "daemon/cluster/jetstream_log.h"
#include "daemon/email/email.h"
#include "daemon/hours/hours.h"
#include "daemon/http/server.h"
#include "daemon/ingest/publishing.h"
#include "daemon/ingest/recorder.h"
#include "daemon/log/local_log.h"
#include "daemon/logbook/maintenance.h"
#include "daemon/logbook/notes.h"
#include "daemon/metrics/metrics.h"
#include "daemon/modbus/modbus.h"
#include "daemon/mqtt/mqtt.h"
#include "daemon/outputs/receivers.h"
#include "daemon/watch/watching.h"

namespace suavity::daemon {
namespace {

std::unique_ptr<Log> make_log(const Config& config, Writer& writer) {
  if (!config.nats.urls.empty()) return make_jetstream_log(config.nats, writer);
  return std::make_unique<LocalLog>(writer);
}

}  // namespace

Daemon::Daemon(Config config)
    : config_(std::move(config)),
      store_(config_.data_dir, migrations(), config_.store.spare_disk),
      writer_(store_, health_, {config_.store.commit_interval, config_.store.adaptive_commits}),
      log_(make_log(config_, writer_)),
      api_(config_.limits, *log_),
      context_{config_, health_, store_, writer_, *log_, api_} {
  try {
    start();
  } catch (...) {
    stop();
    throw;
  }
}

Daemon::~Daemon() { stop(); }

void Daemon::start() {
  health_.watch("store", Effect::kNoStoring, [this] { return log_->problem(); });
  modules_.push_back(make_recorder(context_, feed_, counts_));
  modules_.push_back(make_tokens(context_));
  auto clips = std::make_unique<Clips>(context_, feed_);
  serve_publishing(context_, counts_, clips->fetcher());
  // Modules see each reading in this order, and the alerts need the drift that a baseline gives it.
  auto alerts = std::make_unique<Alerts>(context_, feed_);
  auto baselines = std::make_unique<Baselines>(
      context_,
      [&alerts = *alerts, &clips = *clips](Transaction& transaction, const std::string& source_id) {
        alerts.on_baseline_changed(transaction, source_id);
        clips.on_baseline_changed(transaction, source_id);
      });
  serve_judging(context_, feed_, *alerts, *baselines);
  serve_baselines(context_, feed_, *baselines);
  modules_.push_back(std::move(baselines));
  modules_.push_back(make_self_learning(context_, feed_, *alerts));
  modules_.push_back(
      make_maintenance(context_, std::bind_front(&Alerts::on_maintenance_ended, alerts.get())));
  modules_.push_back(make_heartbeat(context_, *alerts));
  const Alerts& judge = *alerts;
  modules_.push_back(std::move(alerts));
  modules_.push_back(std::move(clips));
  auto receivers = std::make_unique<Receivers>(context_);
  add_webhooks(config_, feed_, *receivers);
  add_email(config_, feed_, *receivers);
  modules_.push_back(make_mqtt(context_, feed_, judge, *receivers));
  modules_.push_back(std::move(receivers));
  modules_.push_back(make_modbus(context_, feed_, judge));
  modules_.push_back(make_http_server(context_, certificates_, [this] {
    return render_metrics(context_, feed_, counts_, certificates_);
  }));
  serve_watching(context_, feed_);
  serve_queries(context_, feed_);
  serve_hours(context_, feed_);
  serve_sources(context_, feed_);
  serve_notes(context_);
  serve_admin(context_, feed_);

  for (const auto& module : modules_) writer_.add_module(*module);
  writer_.start();
  log_->start();
  for (const auto& module : modules_) module->start();
  // Last, so that whoever finds this port open finds the others open too.
  server_ = std::make_unique<GrpcServer>(api_, config_, certificates_, log_->ready());
  context_.announcements.insert(context_.announcements.begin(),
                                "listening on " + server_->address().to_string());
}

void Daemon::stop() {
  api_.close();
  server_.reset();
  for (const auto& module : modules_) module->stop();
  log_->stop();
  writer_.stop();
  api_.stop();
}

void Daemon::tick() {
  if (const std::string problem = log_->fatal_problem(); !problem.empty()) {
    throw std::runtime_error(problem);
  }
  server_->set_serving(log_->ready());
  certificates_.tick();
  api_.tick();
  for (const auto& module : modules_) module->tick();
}

}  // namespace suavity::daemon
