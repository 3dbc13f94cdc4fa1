#include "daemon/admin/sources.h"

#include <fmt/format.h>

#include "daemon/api/fields.h"
#include "daemon/archive/tables.h"
#include "daemon/ingest/entries.h"
#include "daemon/ingest/validation.h"
#include "daemon/support/text.h"
#include "suavity/v1/source.pb.h"

namespace suavity::daemon {
namespace {

constexpr std::string_view kPageTokenStart = "s1.";

std::string serialise(const SourceView& source, bool omit_detail = false) {
  const LiveReading& latest = *source.latest;
  v1::Source receipt;
  set_ns(receipt.mutable_last_receive_time(), latest.receive_ns);
  std::string bytes = *source.profile + receipt.SerializeAsString();
  put_field(bytes, v1::Source::kLatestReadingFieldNumber,
            omit_detail ? latest.body : latest.body + latest.detail);
  return bytes;
}

std::string list_sources(const Feed& feed, const v1::ListSourcesRequest& request) {
  check_source_prefix(request.source_prefix());
  std::string_view after = request.page_token();
  if (!after.empty()) {
    if (!after.starts_with(kPageTokenStart)) throw bad_page_token();
    after.remove_prefix(kPageTokenStart.size());
  }
  const std::size_t limit = count_field("page_size", request.page_size(), 1000, 1000);
  const std::vector<SourceView> sources = feed.sources(request.source_prefix(), after, limit + 1);
  std::string response;
  for (std::size_t index = 0; index < sources.size(); ++index) {
    if (index == limit || response.size() > kMaxPageBytes) {
      put_field(response, v1::ListSourcesResponse::kNextPageTokenFieldNumber,
                std::string(kPageTokenStart) + sources[index - 1].source_id);
      break;
    }
    put_field(response, v1::ListSourcesResponse::kSourcesFieldNumber,
              serialise(sources[index], request.omit_detail()));
  }
  return response;
}

std::string get_source(const Feed& feed, const std::string& source_id) {
  check_source_id(source_id);
  const auto source = feed.find(source_id);
  if (!source) throw source_not_found(source_id);
  return serialise(*source);
}

std::string update_source(Context& context, const Feed& feed,
                          const v1::UpdateSourceRequest& request) {
  const v1::Source& wanted = request.source();
  check_source_id(wanted.source_id());
  const auto& paths = request.update_mask().paths();
  bool name = paths.empty() && !wanted.display_name().empty();
  bool labels = paths.empty() && !wanted.labels().empty();
  for (const std::string& path : paths) {
    if (path != "display_name" && path != "labels" && path != "*") {
      throw Error(Code::kInvalidArgument,
                  fmt::format("update_mask has {}; only display_name and labels can be changed",
                              quote(path)));
    }
    name = name || path != "labels";
    labels = labels || path != "display_name";
  }

  v1::UpdateSourceRequest change;
  change.mutable_source()->set_source_id(wanted.source_id());
  if (name) {
    change.mutable_update_mask()->add_paths("display_name");
    change.mutable_source()->set_display_name(wanted.display_name());
  }
  if (labels) {
    change.mutable_update_mask()->add_paths("labels");
    *change.mutable_source()->mutable_labels() = wanted.labels();
  }
  check_profile(change.source());
  context.log.commit(kUpdateSourceKind, change.SerializeAsString());
  return get_source(feed, wanted.source_id());
}

}  // namespace

void serve_sources(Context& context, const Feed& feed) {
  Api& api = context.api;
  api.query<v1::ListSourcesRequest>(
      "/suavity.v1.SourceService/ListSources", Role::kRead,
      [&](const Caller&, const auto& request) { return list_sources(feed, request); });
  api.query<v1::GetSourceRequest>(
      "/suavity.v1.SourceService/GetSource", Role::kRead,
      [&](const Caller&, const auto& request) { return get_source(feed, request.source_id()); });
  api.command<v1::UpdateSourceRequest>(
      "/suavity.v1.SourceService/UpdateSource", Role::kAdmin,
      [&](const Caller&, const auto& request) { return update_source(context, feed, request); });
  api.command<v1::DeleteSourceRequest>("/suavity.v1.SourceService/DeleteSource", Role::kAdmin,
                                       [&](const Caller&, const auto& request) {
                                         check_source_id(request.source_id());
                                         context.log.commit(kDeleteSourceKind, request.source_id());
                                         return std::string();
                                       });
}

}  // namespace suavity::daemon
