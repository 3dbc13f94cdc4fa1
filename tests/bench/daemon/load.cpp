#include "tests/bench/daemon/load.h"

#include <fmt/core.h>
#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>
#include <grpcpp/generic/generic_stub.h>
#include <sys/resource.h>

#include <algorithm>
#include <cmath>
#include <future>
#include <thread>

#include "daemon/archive/packing.h"
#include "daemon/store/sqlite.h"
#include "daemon/support/clock.h"
#include "daemon/support/text.h"
#include "proto/convert.h"
#include "suavity/analysis/analyser.h"
#include "suavity/synth/synthesiser.h"
#include "suavity/v1/admin.pb.h"
#include "suavity/v1/alert.pb.h"
#include "suavity/v1/baseline.pb.h"
#include "suavity/v1/reading_service.grpc.pb.h"

namespace suavity::bench {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr int kConnections = 4;
constexpr int kBatch = 500;

void stamp(v1::Reading& reading, std::int64_t seconds) {
  reading.mutable_stream_time()->set_seconds(seconds);
  reading.mutable_time()->set_seconds(kStartSeconds + seconds);
  // A real clock is never quite even.
  reading.mutable_time()->set_nanos(500'000'000 + static_cast<int>(seconds * 7919 % 1'000'003));
}

void check(const grpc::Status& status) {
  if (!status.ok()) throw std::runtime_error("a call failed: " + status.error_message());
}

double written_bytes() {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return 512 * static_cast<double>(usage.ru_oublock);
}

/// The sources whose index leaves this remainder, taking turns reading by reading.
void publish_share(const std::string& address, const Backlog& backlog, int remainder) {
  std::vector<std::string> source_ids;
  for (int index = remainder; index < backlog.sources; index += kConnections) {
    source_ids.push_back(fmt::format("{}{}", backlog.prefix, index));
  }
  const auto stub = v1::ReadingService::NewStub(proto::Connection(address, {}).channel());
  grpc::ClientContext context;
  const auto stream = stub->PublishReadings(&context);
  v1::PublishReadingsRequest request;
  request.set_run_id(daemon::random_hex(16));
  std::vector<v1::Reading> readings = samples();
  if (!backlog.with_detail) std::ranges::for_each(readings, &v1::Reading::clear_detail);

  const std::int64_t sources = std::ssize(source_ids);
  const std::int64_t total = backlog.count * sources;
  std::int64_t acknowledged = 0;
  const auto await = [&](std::int64_t sequence) {
    for (v1::PublishReadingsResponse ack; acknowledged < sequence;) {
      if (!stream->Read(&ack)) check(stream->Finish());
      if (ack.refusals_size() > 0) throw std::runtime_error(ack.refusals(0).message());
      acknowledged = static_cast<std::int64_t>(ack.last_sequence());
    }
  };
  for (std::int64_t sent = 0; sent < total;) {
    request.set_first_sequence(sent + 1);
    request.clear_readings();
    for (; sent < total && request.readings_size() < kBatch; ++sent) {
      const std::int64_t number = backlog.first + sent / sources;
      v1::Reading& reading = *request.add_readings() =
          readings[(number * backlog.stride + 7 * (sent % sources)) % readings.size()];
      reading.set_source_id(source_ids[sent % sources]);
      reading.mutable_duration()->set_seconds(backlog.step_seconds);
      stamp(reading, number * backlog.step_seconds);
    }
    stream->Write(request);
    await(sent - 3 * kBatch);
  }
  await(total);
  stream->WritesDone();
  check(stream->Finish());
}

}  // namespace

const std::vector<v1::Reading>& samples() {
  constexpr std::size_t kCount = 480;
  constexpr std::size_t kLoadedSeconds = 120;
  static const std::vector<v1::Reading> kSamples = [] {
    std::vector<v1::Reading> readings;
    Synthesiser synthesiser(*machine_named("piston-compressor"), 48'000);
    Analyser analyser({}, 48'000, [&](const Reading& reading) {
      if (reading.state != State::kRunning) return;
      readings.push_back(proto::to_message(reading, {}));
      readings.back().set_clock(v1::Reading::HOST);
    });
    std::vector<float> second(48'000);
    while (readings.size() < kCount) {
      const double wander = std::sin(static_cast<double>(readings.size()) / 20);
      const bool loaded = readings.size() / kLoadedSeconds % 2 == 0;
      synthesiser.set_controls(
          {.speed = 1 + 0.02 * wander, .jitter = 0.01, .noise = loaded ? 0.3 : 0.05});
      synthesiser.render(second);
      for (float& sample : second) sample *= loaded ? 2 : 1;
      analyser.push(second);
    }
    return readings;
  }();
  return kSamples;
}

void publish(const std::string& address, const Backlog& backlog) {
  std::vector<std::future<void>> shares;
  shares.reserve(kConnections);
  for (int share = 0; share < std::min(kConnections, backlog.sources); ++share) {
    shares.push_back(std::async(std::launch::async, publish_share, address, backlog, share));
  }
  for (auto& share : shares) share.get();
}

BareCost insert_bare(const std::string& path, const Backlog& backlog, int rows_per_commit) {
  std::vector<std::string> rows;
  for (const auto& reading : samples()) {
    rows.push_back(daemon::pack_reading(reading.SerializeAsString()));
  }
  const auto start = Clock::now();
  const double written_before = written_bytes();
  daemon::Database db(path, daemon::Database::Mode::kWrite);
  db.script(
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE readings (position "
      "INTEGER PRIMARY KEY, source, time_ns, method, packed, delay_ms, arrival); BEGIN");
  for (std::int64_t row = 0; row < backlog.count * backlog.sources; ++row) {
    db.execute("INSERT INTO readings VALUES (?, ?, ?, 1, ?, 10, 1000)", row, row % backlog.sources,
               (kStartSeconds + row / backlog.sources) * daemon::kSecondNs,
               daemon::Blob{rows[row % rows.size()]});
    if (row % rows_per_commit == 0) db.script("COMMIT; BEGIN");
  }
  db.script("COMMIT");
  return {Clock::now() - start, written_bytes() - written_before};
}

void Client::call(const std::string& method, const google::protobuf::Message& request,
                  google::protobuf::Message* response) const {
  grpc::ClientContext context;
  grpc::CompletionQueue queue;
  const grpc::Slice slice(request.SerializeAsString());
  const auto reader =
      grpc::GenericStub(connection_.channel())
          .PrepareUnaryCall(&context, "/suavity.v1." + method, grpc::ByteBuffer(&slice, 1), &queue);
  grpc::ByteBuffer answer;
  grpc::Status status;
  reader->StartCall();
  reader->Finish(&answer, &status, nullptr);
  void* tag = nullptr;
  bool ok = false;
  queue.Next(&tag, &ok);
  check(status);
  if (response == nullptr) return;
  check(grpc::SerializationTraits<google::protobuf::Message>::Deserialize(&answer, response));
}

void commission(const std::string& address, const std::string& prefix, int sources) {
  const Client client(address);
  publish(address, {.prefix = "model", .sources = 1, .count = 3 * std::ssize(samples())});
  publish(address, {.prefix = prefix, .sources = sources, .count = 1});
  v1::LearnBaselineRequest lesson;
  lesson.set_source_id("model0");
  lesson.set_format_version(UINT32_MAX);
  const auto baseline = client.ask<v1::Baseline>("BaselineService/LearnBaseline", lesson);
  if (baseline.modes_size() < 2) throw std::runtime_error("the baseline has only one mode");
  std::vector<std::future<void>> shares;
  shares.reserve(kConnections);
  for (int share = 0; share < kConnections; ++share) {
    shares.push_back(std::async(std::launch::async, [&, share] {
      v1::SetBaselineRequest request;
      *request.mutable_baseline() = baseline;
      for (int index = share; index < sources; index += kConnections) {
        request.mutable_baseline()->set_source_id(fmt::format("{}{}", prefix, index));
        client.call("BaselineService/SetBaseline", request);
      }
    }));
  }
  for (auto& share : shares) share.get();

  for (const auto quantity : {v1::AlertRule::RPM, v1::AlertRule::STARTS_PER_HOUR}) {
    v1::SetAlertRuleRequest request;
    v1::AlertRule& rule = *request.mutable_rule();
    rule.set_rule_id(fmt::format("rule{}", int{quantity}));
    rule.mutable_threshold()->set_quantity(quantity);
    rule.mutable_threshold()->set_above(1000);
    rule.mutable_hold()->set_seconds(30);
    client.call("AlertService/SetAlertRule", request);
  }
}

void wait_until_storing(const std::string& address) {
  samples();
  for (const auto deadline = Clock::now() + 60s;; std::this_thread::sleep_for(100ms)) {
    try {
      const auto status = Client(address).ask<v1::DaemonStatus>("AdminService/GetDaemonStatus",
                                                                v1::GetDaemonStatusRequest());
      if (status.ready() && status.problem().empty()) return;
      throw std::runtime_error("the daemon did not get ready: " + status.problem());
    } catch (const std::runtime_error&) {
      if (Clock::now() > deadline) throw;
    }
  }
}

}  // namespace suavity::bench
