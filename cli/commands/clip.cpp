#include <fmt/core.h>

#include <string>

#include "cli/arguments/parsers.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "cli/print/pending_file.h"
#include "common/text.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "suavity/v1/clip.pb.h"

namespace suavity::cli {
namespace {

/// Sound that ended longer than this before it was fetched is not what the machine did then.
constexpr std::chrono::seconds kStale{5};

struct Options {
  ConnectionOptions connection;
  std::string source_id;
  std::string output;
  std::string alert_id;
  std::string clip_id;
  bool normal = false;
  bool set_normal = false;
  bool list = false;
  bool remove = false;
  bool all = false;
  bool json = false;

  [[nodiscard]] bool picks_stored() const {
    return !alert_id.empty() || !clip_id.empty() || normal;
  }
};

std::string purpose_of(const v1::Clip& clip) {
  if (clip.kind() == v1::Clip::ALERT) return "alert " + clip.alert_id();
  return clip.kind() == v1::Clip::NORMAL ? "normal" : "request";
}

std::string end_of(const v1::Clip& clip) {
  return common::format_local(proto::from_message(clip.end_time()));
}

/// The stored clips that the options pick, the newest first.
std::vector<v1::Clip> find(Client& client, const Options& options) {
  v1::ListClipsRequest request;
  request.set_source_id(options.source_id);
  request.set_alert_id(options.alert_id);
  if (options.normal) request.set_kind(v1::Clip::NORMAL);
  std::vector<v1::Clip> clips;
  do {
    const auto page = client.call<v1::ListClipsResponse>("ClipService/ListClips", request);
    for (const v1::Clip& clip : page.clips()) {
      if (options.clip_id.empty() || clip.clip_id() == options.clip_id) clips.push_back(clip);
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  return clips;
}

std::vector<v1::Clip> find_some(Client& client, const Options& options) {
  std::vector<v1::Clip> clips = find(client, options);
  if (!clips.empty()) return clips;
  const std::string owner = options.source_id.empty() ? "there is" : options.source_id + " has";
  if (options.normal) {
    throw std::runtime_error(fmt::format(
        "{} no normal clip; one is taken once the machine runs as its baseline says, with "
        "clip-seconds set, or by --set-normal",
        owner));
  }
  if (options.alert_id.empty()) {
    throw std::runtime_error(fmt::format("{} no clip {}", owner, common::quote(options.clip_id)));
  }
  throw std::runtime_error(fmt::format(
      "{} no clip of alert {}; it may be on its way or have expired, or clip-seconds was not set",
      owner, common::quote(options.alert_id)));
}

int list(Client& client, const Options& options) {
  const std::vector<v1::Clip> clips = find(client, options);
  Table table(
      {{"ID"}, {"SOURCE"}, {"UNTIL"}, {"SECONDS", Table::Align::kRight}, {"DUTY"}, {"FOR"}});
  for (const v1::Clip& clip : clips) {
    if (options.json) print_line(proto::to_json(clip));
    table.add({clip.clip_id(), clip.source_id(), end_of(clip),
               fmt::format("{:.1f}", clip.seconds()),
               clip.duty() == 0 ? "" : v1::Reading::Duty_Name(clip.duty()), purpose_of(clip)});
  }
  if (!options.json) clips.empty() ? print_message("no clips") : table.print();
  return kExitSuccess;
}

int remove(Client& client, const Options& options) {
  std::uint32_t count = 0;
  v1::DeleteClipsRequest request;
  const auto send = [&] {
    count +=
        client.call<v1::DeleteClipsResponse>("ClipService/DeleteClips", request).deleted_count();
  };
  if (options.all) {
    request.set_source_id(options.source_id);
    send();
  } else {
    for (const v1::Clip& clip : find_some(client, options)) {
      request.set_clip_id(clip.clip_id());
      send();
    }
  }
  print_message(fmt::format("deleted {} clip{}", count, count == 1 ? "" : "s"));
  return kExitSuccess;
}

void download(Client& client, const v1::Clip& clip, PendingFile& file) {
  v1::ReadClipRequest request;
  request.set_clip_id(clip.clip_id());
  do {
    const auto piece = client.call<v1::ReadClipResponse>("ClipService/ReadClip", request);
    file.append(piece.data());
    request.set_offset(piece.next_offset());
  } while (request.offset() != 0);
  file.commit();
}

int fetch(Client& client, const Options& options) {
  // First, so that no sound is recorded for a file that cannot be written.
  std::optional<PendingFile> file;
  if (!options.output.empty()) {
    PendingFile::check_target(options.output, true);
    file.emplace(options.output);
  }
  v1::TakeClipRequest request;
  request.set_source_id(options.source_id);
  request.set_normal(options.set_normal);
  const v1::Clip clip = options.picks_stored()
                            ? find_some(client, options).front()
                            : client.call<v1::Clip>("ClipService/TakeClip", request);
  if (file) download(client, clip, *file);
  if (options.json) print_line(proto::to_json(clip));
  print_message(fmt::format("{}: {:.1f} s of {}, until {}",
                            file ? "wrote " + options.output : "kept as normal", clip.seconds(),
                            clip.source_id(), end_of(clip)));
  const auto age = proto::from_message(clip.create_time()) - proto::from_message(clip.end_time());
  if (age > kStale) {
    print_message(fmt::format("no sound had come from the microphone for {} when this was taken",
                              format_age(age)));
  }
  if (clip.lost_seconds() > 0) {
    print_message(
        fmt::format("{:.3g} s of it never arrived, and are silence", clip.lost_seconds()));
  }
  return kExitSuccess;
}

int run(const Options& options) {
  if (options.source_id.empty() && !options.list && options.alert_id.empty() &&
      options.clip_id.empty()) {
    throw UsageError("SOURCE is required");
  }
  if (options.remove && options.all == options.picks_stored()) {
    throw UsageError("--delete needs one of --id, --alert, --normal and --all");
  }
  if (!options.list && !options.remove && !options.set_normal && options.output.empty()) {
    throw UsageError("--output is required, unless you give --list, --delete or --set-normal");
  }
  Client client(options.connection);
  if (options.list) return list(client, options);
  return options.remove ? remove(client, options) : fetch(client, options);
}

Command::Parser id_into(std::string& target) {
  return [&target](const std::string& text) {
    if (text.empty()) throw std::invalid_argument("is empty");
    target = common::valid_utf8(text);
  };
}

}  // namespace

void add_clip(Command program) {
  Command command = program.subcommand("clip", "Save a machine's sound, as it is now or as it was");
  auto& options = command.make<Options>();
  command.option("SOURCE", "", source_id_into(options.source_id), "The source's id");
  const Option output =
      command.option("--output,-o", "FILE.wav", options.output, "Where to write the sound");
  const Option alert = command.option("--alert", "ID", id_into(options.alert_id),
                                      "That alert's clip, not the last seconds");
  const Option normal =
      command.flag("--normal", options.normal, "The newest normal clip").excludes(alert);
  const Option id = command.option("--id", "ID", id_into(options.clip_id), "A clip from --list")
                        .excludes(alert)
                        .excludes(normal);
  const Option set_normal =
      command.flag("--set-normal", options.set_normal, "Keep the last seconds as the normal clip")
          .excludes(alert)
          .excludes(normal)
          .excludes(id);
  const Option list = command.flag("--list", options.list, "List the stored clips")
                          .excludes(output)
                          .excludes(set_normal);
  const Option remove = command.flag("--delete", options.remove, "Delete stored clips for good")
                            .excludes(output)
                            .excludes(set_normal)
                            .excludes(list);
  command.flag("--all", options.all, "With --delete: all of the source's").needs(remove);
  command.flag("--json", options.json, "Print clips as JSON, one a line");
  add_connection_options(command, options.connection);
  command.footer(
      "There are clips only where \"suavity listen\" or the element has clip-seconds set. With\n"
      "tokens, this needs the role clips or admin.\n\n"
      "Examples:\n"
      "  suavity clip hall-2/compressor-3 --output now.wav\n"
      "  suavity clip hall-2/compressor-3 --alert 17 --output fault.wav\n"
      "  suavity clip hall-2/compressor-3 --delete --all");
  command.action([&options] { return run(options); });
}

}  // namespace suavity::cli
