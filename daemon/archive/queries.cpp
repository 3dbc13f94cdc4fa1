#include "daemon/archive/queries.h"

#include "daemon/api/fields.h"
#include "daemon/archive/history.h"
#include "daemon/archive/trend.h"
#include "daemon/support/bytes.h"
#include "suavity/v1/query.pb.h"

namespace suavity::daemon {
namespace {

std::string list_readings(Context& context, const Feed& feed,
                          const v1::ListReadingsRequest& request) {
  check_source_id(request.source_id());
  const TimeRange range = time_range_of(request);
  HistoryQuery query{.source_id = request.source_id(),
                     .start = {range.start_ns.value_or(INT64_MIN), 0},
                     .end = {range.end_ns.value_or(INT64_MAX), 0},
                     .limit = count_field("page_size", request.page_size(), 1000, 5000),
                     .newest_first = request.newest_first()};
  if (!request.page_token().empty()) {
    const auto place = decode_page_token(request.page_token());
    if (!place || *place < query.start || *place > query.end) throw bad_page_token();
    (query.newest_first ? query.end : query.start) = *place;
  }

  const HistoryPage page = read_history(context.store, feed, query);
  std::string response;
  for (const std::string& reading : page.readings) {
    put_field(response, v1::ListReadingsResponse::kReadingsFieldNumber, reading);
  }
  if (page.next) {
    put_field(response, v1::ListReadingsResponse::kNextPageTokenFieldNumber,
              encode_page_token(query.newest_first ? page.next->end : page.next->start));
  }
  return response;
}

std::string get_trend(Context& context, const Feed& feed, const v1::GetTrendRequest& request) {
  check_source_id(request.source_id());
  const TimeRange range = time_range_of(request);
  const auto& duration = request.bucket_duration();
  if (duration.seconds() < 0 || duration.nanos() < 0 || duration.seconds() > kTimeRangeSeconds) {
    throw Error(Code::kInvalidArgument, "bucket_duration must be from 0 to 145 years");
  }
  TrendQuery query{.source_id = request.source_id(),
                   .max_buckets = static_cast<std::int64_t>(
                       count_field("max_buckets", request.max_buckets(), 1000, 5000)),
                   .min_bucket_seconds = std::max<std::int64_t>(
                       1, duration.seconds() + (duration.nanos() > 0 ? 1 : 0))};
  if (range.start_ns) query.start = floor_divide(*range.start_ns, kSecondNs);
  if (range.end_ns) query.end = ceil_divide(*range.end_ns, kSecondNs);
  return read_trend(context.store, feed, query);
}

}  // namespace

void serve_queries(Context& context, const Feed& feed) {
  context.api.query<v1::ListReadingsRequest>(
      "/suavity.v1.ReadingService/ListReadings", Role::kRead,
      [&](const Caller&, const auto& request) { return list_readings(context, feed, request); });
  context.api.query<v1::GetTrendRequest>(
      "/suavity.v1.ReadingService/GetTrend", Role::kRead,
      [&](const Caller&, const auto& request) { return get_trend(context, feed, request); });
}

}  // namespace suavity::daemon
