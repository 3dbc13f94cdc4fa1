#include "tests/bench/daemon/growth.h"

#include <fmt/core.h>

#include "suavity/v1/baseline.pb.h"
#include "suavity/v1/clip.pb.h"
#include "suavity/v1/hours.pb.h"
#include "suavity/v1/query.pb.h"
#include "tests/bench/daemon/harness.h"
#include "tests/bench/daemon/plant.h"

namespace suavity::bench {
namespace {

constexpr std::int64_t kDay = 86'400;
constexpr std::int64_t kYear = 365 * kDay;
constexpr int kRounds = 21;

void require(bool condition, const char* fault) {
  if (!condition) throw std::runtime_error(fault);
}

template <typename Request>
Request about(const std::string& source_id) {
  Request request;
  request.set_source_id(source_id);
  return request;
}

template <typename Request>
Request covering(std::int64_t seconds, Request request = {}) {
  request.mutable_start_time()->set_seconds(kStartSeconds);
  request.mutable_end_time()->set_seconds(kStartSeconds + seconds);
  return request;
}

Seconds time_trend(const Client& client, const std::string& source_id, std::int64_t seconds) {
  const auto request = covering(seconds, about<v1::GetTrendRequest>(source_id));
  return median_time(kRounds, [&] {
    require(client.ask<v1::Trend>("ReadingService/GetTrend", request).buckets_size() >= 850,
            "a trend has too few buckets");
  });
}

Seconds time_history(const Client& client, const std::string& source_id) {
  auto request = about<v1::ListReadingsRequest>(source_id);
  return median_time(kRounds, [&, round = 0]() mutable {
    request.mutable_start_time()->set_seconds(kStartSeconds + 400 * round++);
    const auto page = client.ask<v1::ListReadingsResponse>("ReadingService/ListReadings", request);
    require(page.readings_size() == 1000, "a page is short");
  });
}

Seconds time_learning(const Client& client, std::int64_t seconds) {
  auto request = covering(seconds, about<v1::LearnBaselineRequest>("days0"));
  request.set_include_alerts(true);
  return median_time(3, [&] { client.call("BaselineService/LearnBaseline", request); });
}

Seconds time_hours(const Client& client, std::int64_t days) {
  auto request = covering(days * kDay, about<v1::GetHoursRequest>("months0"));
  for (int day = 1; day < days; ++day) {
    request.add_split_times()->set_seconds(kStartSeconds + day * kDay);
  }
  return median_time(kRounds, [&] {
    const auto hours = client.ask<v1::GetHoursResponse>("HoursService/GetHours", request).total();
    require(hours.unknown_seconds() < 0.1 * static_cast<double>(days * kDay), "hours are missing");
  });
}

Seconds time_plant_hours(const Client& client, int machines) {
  auto request = covering<v1::ListHoursRequest>(7 * kDay);
  request.set_page_size(machines);
  return median_time(kRounds, [&] { client.call("HoursService/ListHours", request); });
}

/// Copies a clip, in equal numbers for 100 sources, until there are about that many.
std::string copy_clips(int count) {
  return fmt::format(
      "WITH RECURSIVE n(i) AS (SELECT count(*) FROM clips UNION ALL SELECT i + 1 FROM n WHERE i < "
      "{}) "
      "INSERT INTO clips SELECT -i, 'copy' || i, 'fleet' || (i % 100), 1, '', duty, arrival, "
      "bytes, "
      "whole, clip FROM n, (SELECT * FROM clips WHERE whole LIMIT 1); "
      "INSERT OR IGNORE INTO clip_pieces SELECT key, 0, zeroblob(bytes) FROM clips",
      count);
}

}  // namespace

void size(const std::string& program) {
  Daemon daemon(program);
  const Client client(daemon.address);
  // A year's trend reads the hours, which are as many and as large whatever the readings' rate.
  publish(daemon.address,
          {.prefix = "year", .sources = 1, .count = kYear / 1200, .step_seconds = 1200});
  std::int64_t stored = kYear / 1200;
  Backlog backlog;
  const auto add = [&](std::int64_t readings) {
    backlog.first += backlog.count;
    backlog.count = readings / backlog.sources;
    stored += backlog.count * backlog.sources;
    return timed([&] { publish(daemon.address, backlog); });
  };
  for (const std::int64_t millions : {1, 10}) {
    add(millions * 1'000'000 - stored);
    const std::string with = fmt::format("with {} million stored: ", millions);
    const char* target = millions == 1 ? "" : "at most 1.5 times slower";
    report(with + "catch-up", fmt::format("{:.0f} readings/s", 1e6 / add(1'000'000).count()),
           target);
    report(with + "a year's trend", ms(time_trend(client, "year0", kYear)), "50 ms");
    report(with + "a trend of 1,000 seconds", ms(time_trend(client, "m7", 1000)), target);
    report(with + "a page of 1,000 readings", ms(time_history(client, "m7")), target);
  }
  daemon.process->stop();
  report("on disk, with roll-ups and indexes",
         fmt::format("{:.0f} bytes a reading", daemon.file_bytes() / static_cast<double>(stored)));
}

void tenfold(const std::string& program) {
  // So that the live readings' delay shows what holds them up, and not the pace of commits.
  const std::string config = "[store]\ncommit_interval = 10ms\n";
  Daemon daemon(program, config);
  const std::string& address = daemon.address;
  commission(address, "fleet", 100);
  commission(address, "months", 1);
  {
    const Plant plant(address, {1, 1, 1, 0.1});
    publish(address, {.prefix = "live", .sources = 1, .count = 1});
    Client(address).call("ClipService/TakeClip", about<v1::TakeClipRequest>("live0"));
  }
  // With the duty changing at every reading.
  const auto changing = [](const char* prefix, int sources, std::int64_t seconds, int step) {
    return Backlog{prefix, sources, 1, seconds / step, step, false, 120};
  };
  publish(address, changing("fleet", 100, 7 * kDay, 600));
  publish(address, changing("months", 1, 300 * kDay, 120));
  publish(address, changing("years", 1, 10 * kYear, 3600));
  publish(address, {.prefix = "days", .sources = 1, .count = 10 * kDay});

  for (const int times : {1, 10}) {
    daemon.restart(config, copy_clips(500 * times));
    const Client client(address);
    Plant plant(address, {50, 1, 1, 0.1});
    const auto show = [](const std::string& what, Seconds time, const char* target = "100 ms") {
      report(what, ms(time), target);
    };
    const auto time_call = [&](const char* method, const google::protobuf::Message& request) {
      return median_time(kRounds, [&] { client.call(method, request); });
    };
    show(fmt::format("learning from {} readings", times * kDay),
         time_learning(client, times * kDay), "5 s");
    show("  where learning stands", time_call("BaselineService/GetLearningStatus",
                                              about<v1::GetLearningStatusRequest>("days0")));
    show("  a comparison with that baseline",
         time_call("BaselineService/CompareBaseline", about<v1::CompareBaselineRequest>("days0")));
    show(fmt::format("hours of {} days, by day", 30 * times), time_hours(client, 30 * times));
    show(fmt::format("a week's hours of {} machines", 10 * times),
         time_plant_hours(client, 10 * times));
    show(fmt::format("a trend of {} days", 365 * times),
         time_trend(client, "years0", times * kYear));
    show(fmt::format("of {} clips: listing a source's", 500 * times),
         time_call("ClipService/ListClips", about<v1::ListClipsRequest>("fleet7")));
    v1::ReadClipRequest read;
    read.set_clip_id("copy107");
    show("  reading one", time_call("ClipService/ReadClip", read));
    show("  taking one of 0.1 s",
         time_call("ClipService/TakeClip", about<v1::TakeClipRequest>("live0")));
    report_delays("meanwhile, 50 live sources", plant.finish(), "99 % within 100 ms");
  }
}

}  // namespace suavity::bench
