#include "daemon/hours/hours.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "daemon/api/fields.h"
#include "daemon/archive/duties.h"
#include "daemon/archive/tables.h"
#include "daemon/hours/starts.h"
#include "daemon/support/bytes.h"
#include "suavity/v1/alert.pb.h"
#include "suavity/v1/hours.pb.h"
#include "suavity/v1/source.pb.h"

namespace suavity::daemon {
namespace {

constexpr int kMaxSplits = 10'000;
constexpr int kMaxStretches = 50'000;
constexpr int kMaxMachines = 100;
constexpr int kMaxSummaries = 10;
constexpr std::int64_t kWeekMs = 7 * 24 * kHourNs / kMillisecondNs;
/// Whether an edge counts depends on what came this long before and after it.
constexpr std::int64_t kContextMs = 10 * kLongestUnknownMs;
constexpr std::string_view kPageTokenStart = "h1.";

/// A leak estimate allows this share of its range to lack a duty or a load.
constexpr double kLeakUnknownShare = 0.1;
/// With fewer, the part cycles at the range's ends weigh too much.
constexpr std::uint32_t kLeakCycles = 5;

std::int64_t to_ms(std::int64_t ns) { return floor_divide(ns, kMillisecondNs); }

struct Tally {
  /// By the duty's number.
  std::array<std::int64_t, v1::Reading::Duty_ARRAYSIZE> duty_ms{};
  std::uint32_t starts = 0;
  std::uint32_t load_cycles = 0;

  void fill(v1::Hours& hours, std::int64_t start_ms, std::int64_t end_ms) const {
    const auto seconds = [](std::int64_t ms) { return static_cast<double>(ms) / 1000; };
    std::int64_t unknown_ms = end_ms - start_ms;
    for (const std::int64_t ms : duty_ms) unknown_ms -= ms;
    set_ns(hours.mutable_start_time(), start_ms * kMillisecondNs);
    set_ns(hours.mutable_end_time(), end_ms * kMillisecondNs);
    hours.set_loaded_seconds(seconds(duty_ms[v1::Reading::LOADED]));
    hours.set_idle_seconds(seconds(duty_ms[v1::Reading::IDLE]));
    hours.set_on_seconds(seconds(duty_ms[v1::Reading::ON]));
    hours.set_stopped_seconds(seconds(duty_ms[v1::Reading::STOPPED]));
    hours.set_unknown_seconds(seconds(unknown_ms));
    hours.set_starts(starts);
    hours.set_load_cycles(load_cycles);
  }
};

/// `bounds_ms` ascends from the range's start, through its splits, to its end.
v1::GetHoursResponse add_up(const DutyHours& duties, const std::vector<std::int64_t>& bounds_ms,
                            bool timeline) {
  v1::GetHoursResponse response;
  Tally total;
  std::vector<Tally> parts(bounds_ms.size() - 1);
  const auto part_at = [&](std::int64_t ms) -> std::size_t {
    return std::ranges::upper_bound(bounds_ms, ms) - bounds_ms.begin() - 1;
  };
  const auto count = [&](std::optional<std::int64_t> ms, std::uint32_t Tally::* edges) {
    if (!ms || *ms < bounds_ms.front() || *ms >= bounds_ms.back()) return;
    ++(total.*edges);
    ++(parts[part_at(*ms)].*edges);
  };
  EdgeFinder starts(EdgeFinder::Edge::kStart);
  EdgeFinder loads(EdgeFinder::Edge::kLoad);
  const auto take = [&](const DutySpan& span) {
    count(starts.add(span), &Tally::starts);
    count(loads.add(span), &Tally::load_cycles);
    const std::int64_t start_ms = std::max(span.start_ms, bounds_ms.front());
    const std::int64_t end_ms = std::min(span.end_ms, bounds_ms.back());
    if (start_ms >= end_ms) return;
    total.duty_ms[span.duty] += end_ms - start_ms;
    for (std::size_t part = part_at(start_ms); bounds_ms[part] < end_ms; ++part) {
      parts[part].duty_ms[span.duty] +=
          std::min(end_ms, bounds_ms[part + 1]) - std::max(start_ms, bounds_ms[part]);
    }
    if (!timeline) return;
    if (response.timeline_size() == kMaxStretches) {
      throw Error(Code::kResourceExhausted,
                  fmt::format("the timeline has over {} stretches; ask for a shorter range",
                              kMaxStretches));
    }
    v1::DutyStretch& stretch = *response.add_timeline();
    set_ns(stretch.mutable_start_time(), start_ms * kMillisecondNs);
    set_ns(stretch.mutable_end_time(), end_ms * kMillisecondNs);
    stretch.set_duty(span.duty);
  };
  duties.visit(bounds_ms.front() - kContextMs, bounds_ms.back() + kContextMs, take);

  total.fill(*response.mutable_total(), bounds_ms.front(), bounds_ms.back());
  for (std::size_t part = 0; part < parts.size(); ++part) {
    parts[part].fill(*response.add_parts(), bounds_ms[part], bounds_ms[part + 1]);
  }
  return response;
}

v1::LeakEstimate estimate_leak(const v1::Hours& hours) {
  const double told = hours.loaded_seconds() + hours.idle_seconds() + hours.stopped_seconds();
  const double all = told + hours.on_seconds() + hours.unknown_seconds();
  v1::LeakEstimate leak;
  if (told == 0 || told < (1 - kLeakUnknownShare) * all) {
    leak.set_doubt(hours.on_seconds() > hours.unknown_seconds()
                       ? "the baseline does not tell loaded from idle; give its modes their duty"
                       : "the duty is unknown for over a tenth of the range");
  } else if (hours.loaded_seconds() == 0) {
    leak.set_doubt("it never loaded: it was switched off, or the range is too short");
  } else if (hours.load_cycles() == 0) {
    leak.set_doubt("it has no load cycle: air was used, its speed varies, or the range is short");
  } else {
    leak.set_share(hours.loaded_seconds() / told);
    if (hours.load_cycles() < kLeakCycles) {
      leak.set_doubt(
          fmt::format("it is rough with under {} load cycles; take a longer range", kLeakCycles));
    }
  }
  return leak;
}

/// When the first span begins, if that is before `end_ms`.
std::int64_t beginning(const DutyHours& duties, std::int64_t end_ms) {
  std::int64_t start_ms = end_ms;
  if (const auto hour_ms = duties.first_hour_ms()) {
    duties.visit(*hour_ms, *hour_ms,
                 [&](const DutySpan& span) { start_ms = std::min(start_ms, span.start_ms); });
  }
  return start_ms;
}

/// A range without an end reaches to now, or is empty if it starts later.
std::int64_t end_ms_of(const TimeRange& range) {
  return to_ms(range.end_ns.value_or(std::max(now_ns(), range.start_ns.value_or(0))));
}

v1::GetHoursResponse get_hours(Store& store, const Feed& feed, const v1::GetHoursRequest& request) {
  check_source_id(request.source_id());
  const TimeRange range = time_range_of(request);
  if (request.split_times_size() > kMaxSplits) {
    throw Error(Code::kInvalidArgument, fmt::format("split_times has over {} times", kMaxSplits));
  }
  Feed::Unsettled unsettled = find_unsettled(feed, request.source_id());
  const auto created = parse_stored<v1::Source>(*unsettled.source.profile).create_time();
  const auto snapshot = store.read();
  const DutyHours duties = read_duty_hours(*snapshot, std::move(unsettled));

  const std::int64_t end_ms = end_ms_of(range);
  std::vector<std::int64_t> bounds_ms;
  if (range.start_ns) {
    bounds_ms.push_back(to_ms(*range.start_ns));
  } else if (duties.first_hour_ms()) {
    bounds_ms.push_back(beginning(duties, end_ms));
  } else {
    bounds_ms.push_back(std::min(to_ms(to_ns(created)), end_ms));
  }
  for (const auto& time : request.split_times()) {
    bounds_ms.push_back(to_ms(time_field_ns("split_times", time)));
  }
  bounds_ms.push_back(end_ms);
  if (!std::ranges::is_sorted(bounds_ms)) {
    throw Error(Code::kInvalidArgument, "split_times must ascend, and lie inside the range");
  }
  v1::GetHoursResponse response = add_up(duties, bounds_ms, request.timeline());
  *response.mutable_leak() = estimate_leak(response.total());
  return response;
}

void add_alerts(Database& db, v1::MachineHours& machine) {
  const std::int64_t start_ns = to_ns(machine.hours().start_time());
  const std::int64_t end_ns = to_ns(machine.hours().end_time());
  std::uint32_t count = 0;
  std::uint32_t open = 0;
  for (Rows rows = db.query("SELECT alert FROM alerts WHERE source_id = ? ORDER BY key DESC",
                            machine.source_id());
       rows.next();) {
    const auto alert = parse_stored<v1::Alert>(rows.bytes(0));
    const std::int64_t resolve_ns =
        alert.has_resolve_time() ? to_ns(alert.resolve_time()) : INT64_MAX;
    if (to_ns(alert.create_time()) >= end_ns || resolve_ns < start_ns) continue;
    if (++count <= kMaxSummaries) machine.add_alert_summaries(alert.summary());
    if (resolve_ns >= end_ns) ++open;
  }
  machine.set_alert_count(count);
  machine.set_open_alert_count(open);
}

v1::ListHoursResponse list_hours(Store& store, const Feed& feed,
                                 const v1::ListHoursRequest& request) {
  const TimeRange range = time_range_of(request);
  const std::int64_t end_ms = end_ms_of(range);
  const std::int64_t start_ms = range.start_ns ? to_ms(*range.start_ns) : end_ms - kWeekMs;
  std::string_view after = request.page_token();
  if (!after.empty()) {
    if (!after.starts_with(kPageTokenStart)) throw bad_page_token();
    after.remove_prefix(kPageTokenStart.size());
  }
  const std::size_t limit =
      count_field("page_size", request.page_size(), kMaxMachines, kMaxMachines);

  v1::ListHoursResponse response;
  std::vector<SourceView> sources = feed.sources({}, after, limit + 1);
  if (sources.size() > limit) {
    sources.pop_back();
    response.set_next_page_token(std::string(kPageTokenStart) + sources.back().source_id);
  }
  for (const SourceView& source : sources) {
    auto unsettled = feed.unsettled(source.source_id);
    if (!unsettled) continue;
    const auto snapshot = store.read();
    const DutyHours duties = read_duty_hours(*snapshot, std::move(*unsettled));
    v1::MachineHours& machine = *response.add_machines();
    machine.set_source_id(source.source_id);
    machine.set_display_name(parse_stored<v1::Source>(*source.profile).display_name());
    *machine.mutable_hours() = add_up(duties, {start_ms, end_ms}, false).total();
    add_alerts(*snapshot, machine);
  }
  return response;
}

}  // namespace

void serve_hours(Context& context, const Feed& feed) {
  context.api.query<v1::GetHoursRequest>(
      "/suavity.v1.HoursService/GetHours", Role::kRead,
      [&](const Caller&, const auto& request) { return get_hours(context.store, feed, request); });
  context.api.query<v1::ListHoursRequest>(
      "/suavity.v1.HoursService/ListHours", Role::kRead,
      [&](const Caller&, const auto& request) { return list_hours(context.store, feed, request); });
}

}  // namespace suavity::daemon
