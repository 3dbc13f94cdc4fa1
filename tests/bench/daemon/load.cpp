#include "tests/bench/daemon/load.h"

#include <fmt/core.h>
#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>

#include <algorithm>
#include <future>

#include "daemon/archive/packing.h"
#include "daemon/store/sqlite.h"
#include "daemon/support/clock.h"
#include "daemon/support/text.h"
#include "proto/channel.h"
#include "proto/convert.h"
#include "suavity/analysis/analyser.h"
#include "suavity/synth/synthesiser.h"
#include "suavity/v1/admin_service.grpc.pb.h"
#include "suavity/v1/reading_service.grpc.pb.h"

namespace suavity::bench {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr std::int64_t kStartSeconds = 1'735'689'600;  // 2025-01-01
constexpr int kConnections = 4;
constexpr int kBatch = 500;

/// 500 real readings of a noisy machine whose speed wanders.
const std::vector<v1::Reading>& samples() {
  static const std::vector<v1::Reading> kSamples = [] {
    std::vector<v1::Reading> readings;
    Synthesiser synthesiser(*machine_named("piston-compressor"), 48'000);
    Analyser analyser({}, 48'000, [&](const Reading& reading) {
      if (reading.state != State::kRunning) return;
      readings.push_back(proto::to_message(reading, {}));
      readings.back().set_clock(v1::Reading::HOST);
    });
    std::vector<float> second(48'000);
    while (readings.size() < kBatch) {
      const double wander = std::sin(static_cast<double>(readings.size()) / 20);
      synthesiser.set_controls({.speed = 1 + 0.02 * wander, .jitter = 0.01, .noise = 0.05});
      synthesiser.render(second);
      analyser.push(second);
    }
    return readings;
  }();
  return kSamples;
}

void stamp(v1::Reading& reading, std::int64_t seconds) {
  reading.mutable_stream_time()->set_seconds(seconds);
  reading.mutable_time()->set_seconds(kStartSeconds + seconds);
  // A real clock is never quite even.
  reading.mutable_time()->set_nanos(500'000'000 + static_cast<int>(seconds * 7919 % 1'000'003));
}

void check(const grpc::Status& status) {
  if (!status.ok()) throw std::runtime_error("a call failed: " + status.error_message());
}

auto connect(const std::string& address) {
  return v1::ReadingService::NewStub(proto::Connection(address, {}).channel());
}

/// The sources whose index leaves this remainder, taking turns reading by reading.
void publish_share(const std::string& address, const Backlog& backlog, int remainder) {
  std::vector<std::string> source_ids;
  for (int index = remainder; index < backlog.sources; index += kConnections) {
    source_ids.push_back(fmt::format("{}{}", backlog.prefix, index));
  }
  const auto stub = connect(address);
  grpc::ClientContext context;
  const auto stream = stub->PublishReadings(&context);
  v1::PublishReadingsRequest request;
  request.set_run_id(daemon::random_hex(16));
  for (int index = 0; index < kBatch; ++index) {
    *request.add_readings() = samples()[index];
    if (!backlog.with_detail) request.mutable_readings(index)->clear_detail();
  }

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
    while (request.readings_size() > total - sent) request.mutable_readings()->RemoveLast();
    request.set_first_sequence(sent + 1);
    // So that no source gets the same sample again and again.
    auto& readings = *request.mutable_readings();
    std::rotate(readings.pointer_begin(), readings.pointer_begin() + 1, readings.pointer_end());
    for (v1::Reading& reading : readings) {
      reading.set_source_id(source_ids[sent % sources]);
      stamp(reading, (backlog.first + sent++ / sources) * backlog.step_seconds);
    }
    stream->Write(request);
    await(sent - 3 * kBatch);
  }
  await(total);
  stream->WritesDone();
  check(stream->Finish());
}

/// One source of a plant.
class LiveSource {
 public:
  LiveSource(const std::string& address, int index)
      : stub_(connect(address)), stream_(stub_->PublishReadings(&context_)) {
    request_.set_run_id(daemon::random_hex(16));
    *request_.add_readings() = samples()[index % kBatch];
    request_.mutable_readings(0)->set_source_id(fmt::format("live{}", index));
  }

  void send(int number, std::int64_t time_ns) {
    // The last one's acknowledgement, which came long ago.
    if (v1::PublishReadingsResponse ack; number > 0 && !stream_->Read(&ack))
      check(stream_->Finish());
    request_.set_first_sequence(number + 1);
    request_.mutable_readings(0)->mutable_stream_time()->set_seconds(number);
    daemon::set_ns(request_.mutable_readings(0)->mutable_time(), time_ns);
    stream_->Write(request_);
  }

 private:
  std::unique_ptr<v1::ReadingService::Stub> stub_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientReaderWriter<v1::PublishReadingsRequest, v1::PublishReadingsResponse>>
      stream_;
  v1::PublishReadingsRequest request_;
};

std::vector<Seconds> subscribe(const std::string& address, int index, std::size_t count,
                               std::promise<void>& started) {
  v1::WatchReadingsRequest request;
  for (int k = 0; k < 20; ++k) request.add_source_ids(fmt::format("live{}", 20 * index + k));
  const auto stub = connect(address);
  grpc::ClientContext context;
  const auto stream = stub->WatchReadings(&context, request);
  v1::WatchReadingsResponse response;
  stream->Read(&response);
  started.set_value();
  std::vector<Seconds> delays;
  while (delays.size() < count) {
    if (!stream->Read(&response)) check(stream->Finish());
    const std::int64_t now_ns = daemon::now_ns();
    for (const v1::Reading& reading : response.readings()) {
      delays.emplace_back(std::chrono::nanoseconds(now_ns - daemon::to_ns(reading.time())));
    }
  }
  context.TryCancel();
  return delays;
}

Seconds median_of_21(const std::function<void(grpc::ClientContext&, int)>& call) {
  std::vector<Seconds> times;
  for (int round = 0; round < 21; ++round) {
    grpc::ClientContext context;
    const auto start = Clock::now();
    call(context, round);
    times.emplace_back(Clock::now() - start);
  }
  std::ranges::sort(times);
  return times[10];
}

}  // namespace

void publish(const std::string& address, const Backlog& backlog) {
  std::vector<std::future<void>> shares;
  shares.reserve(kConnections);
  for (int share = 0; share < std::min(kConnections, backlog.sources); ++share) {
    shares.push_back(std::async(std::launch::async, publish_share, address, backlog, share));
  }
  for (auto& share : shares) share.get();
}

Seconds insert_bare(const std::string& path, const Backlog& backlog) {
  std::vector<std::string> rows;
  for (const auto& reading : samples()) {
    rows.push_back(daemon::pack_reading(reading.SerializeAsString()));
  }
  const auto start = Clock::now();
  daemon::Database db(path, daemon::Database::Mode::kWrite);
  db.script(
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE readings (position "
      "INTEGER PRIMARY KEY, source, time_ns, method, packed, delay_ms, arrival); BEGIN");
  for (std::int64_t row = 0; row < backlog.count * backlog.sources; ++row) {
    db.execute("INSERT INTO readings VALUES (?, ?, ?, 1, ?, 10, 1000)", row, row % backlog.sources,
               (kStartSeconds + row / backlog.sources) * daemon::kSecondNs,
               daemon::Blob{rows[row % rows.size()]});
    if (row % (kConnections * kBatch) == 0) db.script("COMMIT; BEGIN");
  }
  db.script("COMMIT");
  return Clock::now() - start;
}

std::vector<Seconds> run_plant(const std::string& address, const Plant& plant) {
  std::vector<std::promise<void>> started(plant.subscribers);
  std::vector<std::future<std::vector<Seconds>>> subscribers;
  for (int index = 0; index < plant.subscribers; ++index) {
    subscribers.push_back(std::async(std::launch::async, subscribe, address, index,
                                     20 * plant.length.count(), std::ref(started[index])));
    started[index].get_future().wait();
  }
  std::vector<std::unique_ptr<LiveSource>> sources;
  sources.reserve(plant.sources);
  for (int index = 0; index < plant.sources; ++index) {
    sources.push_back(std::make_unique<LiveSource>(address, index));
  }

  // Delays count from when a reading was due, so a sender that is held up hides nothing.
  const auto start = std::chrono::system_clock::now() + 100ms;
  for (int second = 0; second < plant.length.count(); ++second) {
    for (int index = 0; index < plant.sources; ++index) {
      const auto due = start + second * 1s + index * 1'000'000'000ns / plant.sources;
      std::this_thread::sleep_until(due);
      sources[index]->send(second, due.time_since_epoch().count());
    }
  }
  std::vector<Seconds> delays;
  for (auto& subscriber : subscribers) std::ranges::copy(subscriber.get(), back_inserter(delays));
  std::ranges::sort(delays);
  return delays;
}

Seconds time_trend(const std::string& address, const std::string& source_id, std::int64_t seconds) {
  const auto stub = connect(address);
  v1::GetTrendRequest request;
  request.set_source_id(source_id);
  request.mutable_start_time()->set_seconds(kStartSeconds);
  request.mutable_end_time()->set_seconds(kStartSeconds + seconds);
  return median_of_21([&](grpc::ClientContext& context, int) {
    v1::Trend trend;
    check(stub->GetTrend(&context, request, &trend));
    if (trend.buckets_size() < 850) throw std::runtime_error("a trend has too few buckets");
  });
}

Seconds time_history(const std::string& address, const std::string& source_id) {
  const auto stub = connect(address);
  v1::ListReadingsRequest request;
  request.set_source_id(source_id);
  return median_of_21([&](grpc::ClientContext& context, int round) {
    request.mutable_start_time()->set_seconds(kStartSeconds + 400 * round);
    v1::ListReadingsResponse page;
    check(stub->ListReadings(&context, request, &page));
    if (page.readings_size() != 1000) throw std::runtime_error("a page is short");
  });
}

void wait_until_storing(const std::string& address) {
  samples();
  for (const auto deadline = Clock::now() + 60s; Clock::now() < deadline;) {
    grpc::ClientContext context;
    v1::DaemonStatus status;
    const auto stub = v1::AdminService::NewStub(proto::Connection(address, {}).channel());
    const bool answered = stub->GetDaemonStatus(&context, {}, &status).ok();
    if (answered && status.ready() && status.problem().empty()) return;
    std::this_thread::sleep_for(100ms);
  }
  throw std::runtime_error("the daemon did not get ready");
}

}  // namespace suavity::bench
