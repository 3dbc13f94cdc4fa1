#include "daemon/archive/duties.h"

#include <algorithm>

#include "daemon/archive/summary.h"
#include "daemon/archive/tables.h"
#include "daemon/support/bytes.h"
#include "daemon/support/clock.h"

namespace suavity::daemon {
namespace {

using Spans = std::vector<DutySpan>;

constexpr std::int64_t kHourMs = kHourNs / kMillisecondNs;
/// Clocks and rounding leave gaps up to this long between readings that follow each other.
constexpr std::int64_t kSeamMs = 500;
/// The longest interval of an element.
constexpr std::int64_t kLongestReadingNs = 24 * kHourNs;
constexpr int kDutyBits = 3;

void append(Spans& spans, const DutySpan& span) {
  if (spans.empty() || span.start_ms - spans.back().end_ms > kSeamMs) return spans.push_back(span);
  const bool same = spans.back().duty == span.duty;
  spans.back().end_ms = same ? span.end_ms : span.start_ms;
  if (!same) spans.push_back(span);
}

/// Puts `span` in the place of whatever it overlaps.
void paint(Spans& spans, const DutySpan& span) {
  const auto first = std::ranges::partition_point(
      spans, [&](const DutySpan& old) { return old.end_ms < span.start_ms - kSeamMs; });
  const auto last = std::ranges::partition_point(
      spans, [&](const DutySpan& old) { return old.start_ms <= span.end_ms + kSeamMs; });
  Spans near;
  for (auto old = first; old != last && old->start_ms < span.start_ms; ++old) {
    append(near, {old->start_ms, std::min(old->end_ms, span.start_ms), old->duty});
  }
  append(near, span);
  for (auto old = first; old != last; ++old) {
    if (old->end_ms <= span.end_ms) continue;
    append(near, {std::max(old->start_ms, span.end_ms), old->end_ms, old->duty});
  }
  spans.insert(spans.erase(first, last), near.begin(), near.end());
}

// Two numbers for each span: the milliseconds since the last one or the hour's start, with the duty
// in their low bits; and its length.
std::string encode(std::int64_t hour, const Spans& spans) {
  std::string out;
  std::int64_t at_ms = hour * kHourMs;
  for (const DutySpan& span : spans) {
    put_varint(out, (span.start_ms - at_ms) << kDutyBits | span.duty);
    put_varint(out, span.end_ms - span.start_ms);
    at_ms = span.end_ms;
  }
  return out;
}

Spans decode(std::int64_t hour, std::string_view encoded) {
  Spans spans;
  std::int64_t at_ms = hour * kHourMs;
  for (ByteReader in(encoded); !in.done(); at_ms = spans.back().end_ms) {
    const std::uint64_t code = in.varint();
    const std::uint64_t length_ms = in.varint();
    const auto duty = static_cast<int>(code % (1 << kDutyBits));
    if (code >> kDutyBits > kHourMs || length_ms > kHourMs || !v1::Reading::Duty_IsValid(duty)) {
      throw FormatError("an hour of duties is not valid");
    }
    const std::int64_t start_ms = at_ms + static_cast<std::int64_t>(code >> kDutyBits);
    spans.push_back({start_ms, start_ms + static_cast<std::int64_t>(length_ms),
                     static_cast<v1::Reading::Duty>(duty)});
  }
  return spans;
}

}  // namespace

DutySpan span_of(std::int64_t time_ns, std::int64_t duration_ns, v1::Reading::Duty duty) {
  const std::int64_t covered_ns =
      duration_ns == 0 ? kSecondNs : std::min(duration_ns, kLongestReadingNs);
  return {floor_divide(time_ns - covered_ns, kMillisecondNs), floor_divide(time_ns, kMillisecondNs),
          duty};
}

Spans& DutyHours::spans_of(std::int64_t hour) {
  const auto [place, added] = changed_.try_emplace(hour);
  if (!added) return place->second;
  Rows row =
      db_.query("SELECT spans FROM duty_hours WHERE source = ? AND start = ?", source_key_, hour);
  if (row.next()) place->second = decode(hour, row.bytes(0));
  return place->second;
}

void DutyHours::add(std::int64_t time_ns, const v1::Reading& reading) {
  if (reading.duty() == v1::Reading::DUTY_UNSPECIFIED) return;
  DutySpan rest = span_of(time_ns, to_ns(reading.duration()), reading.duty());
  while (rest.start_ms < rest.end_ms) {
    const std::int64_t hour = floor_divide(rest.start_ms, kHourMs);
    const std::int64_t cut_ms = std::min(rest.end_ms, (hour + 1) * kHourMs);
    paint(spans_of(hour), {rest.start_ms, cut_ms, rest.duty});
    rest.start_ms = cut_ms;
  }
}

void DutyHours::save(std::int64_t arrival) {
  for (const auto& [hour, spans] : changed_) {
    db_.execute("REPLACE INTO duty_hours VALUES (?, ?, ?, ?)", source_key_, hour, arrival,
                Blob{encode(hour, spans)});
  }
}

void DutyHours::visit(std::int64_t start_ms, std::int64_t end_ms,
                      const std::function<void(const DutySpan&)>& visitor) const {
  // The last span is held back, since the next hour may go on with it.
  Spans held;
  const auto take = [&](const Spans& spans) {
    for (const DutySpan& span : spans) {
      append(held, span);
      if (held.size() == 1) continue;
      visitor(held.front());
      held.erase(held.begin());
    }
  };
  const std::int64_t first = floor_divide(start_ms, kHourMs);
  const std::int64_t last = floor_divide(end_ms, kHourMs);
  auto changed = changed_.lower_bound(first);
  for (Rows rows = db_.query(
           "SELECT start, spans FROM duty_hours WHERE source = ? AND start BETWEEN ? AND ? "
           "ORDER BY start",
           source_key_, first, last);
       rows.next();) {
    const std::int64_t hour = rows.integer(0);
    for (; changed != changed_.end() && changed->first <= hour; ++changed) take(changed->second);
    if (!changed_.contains(hour)) take(decode(hour, rows.bytes(1)));
  }
  for (; changed != changed_.end() && changed->first <= last; ++changed) take(changed->second);
  if (!held.empty()) visitor(held.front());
}

std::optional<std::int64_t> DutyHours::first_hour_ms() const {
  auto hour = db_.integer("SELECT min(start) FROM duty_hours WHERE source = ?", source_key_);
  if (!changed_.empty()) hour = std::min(hour.value_or(INT64_MAX), changed_.begin()->first);
  return hour ? std::optional(*hour * kHourMs) : std::nullopt;
}

DutyHours read_duty_hours(Database& db, Feed::Unsettled unsettled) {
  drop_settled(db, unsettled);
  DutyHours hours(db, unsettled.source.key);
  v1::Reading reading;
  for (const Place& place : unsettled.places) {
    read_stored(db, place.position, reading);
    hours.add(place.time_ns, reading);
  }
  return hours;
}

std::int64_t expire_duty_hours(Database& db, std::int64_t before_arrival, std::int64_t limit) {
  return db.execute(
      "DELETE FROM duty_hours WHERE (source, start) IN (SELECT source, start FROM duty_hours "
      "WHERE arrival < ? ORDER BY arrival LIMIT ?)",
      before_arrival, limit);
}

std::int64_t purge_duty_hours(Database& db, std::int64_t source_key, std::int64_t limit) {
  return db.execute(
      "DELETE FROM duty_hours WHERE source = ?1 AND start IN (SELECT start FROM duty_hours "
      "WHERE source = ?1 LIMIT ?2)",
      source_key, limit);
}

}  // namespace suavity::daemon
