#include "daemon/admin/admin.h"

#include <fstream>

#include "suavity-version.h"
#include "suavity/v1/admin.pb.h"

namespace suavity::daemon {
namespace {

static_assert(static_cast<int>(Effect::kNoStoring) == v1::Problem::NO_STORING);

v1::DaemonStatus status_of(const Context& context, const Feed& feed, const Caller& caller) {
  v1::DaemonStatus status;
  status.set_version(SUAVITY_VERSION);
  set_ns(status.mutable_time(), now_ns());
  status.set_ready(context.log.ready());
  status.set_clustered(context.log.clustered());
  status.set_tokens_required(context.api.needs_tokens());
  std::vector<Problem> problems = context.health.problems();
  if (status.ready() || caller.local) {
    status.set_source_count(feed.source_count());
    status.set_store_bytes(context.store.used_bytes());
    status.set_caller_role(static_cast<v1::Token::Role>(caller.role));
  } else {
    // The token may have been revoked since, so it gets only the cause, which any refusal tells.
    std::erase_if(problems, [](const Problem& each) { return each.effect != Effect::kNoStoring; });
  }
  status.set_problem(in_one_line(problems, Effect::kDegraded));
  for (const Problem& problem : problems) {
    v1::Problem& listed = *status.add_problems();
    listed.set_part(problem.part);
    listed.set_effect(static_cast<v1::Problem::Effect>(problem.effect));
    listed.set_message(problem.message);
    set_ns(listed.mutable_start_time(), problem.start_ns);
  }
  return status;
}

/// A copy of the store in a file without a name, which so goes however the call ends. Sending from
/// a copy keeps a slow client from holding a read of the database open.
struct Copy {
  std::ifstream file;
  std::uintmax_t total_bytes = 0;
  std::atomic<bool> cancelled = false;
  /// Held for as long as the copy takes up room.
  std::shared_ptr<void> turn;

  void make(Store& store) {
    const std::filesystem::path path = store.copy(cancelled);
    file.open(path, std::ios::binary);
    total_bytes = std::filesystem::file_size(path);
    std::filesystem::remove(path);
  }

  /// A serialised response; none at the end.
  std::optional<std::string> next() {
    constexpr std::streamsize kPieceBytes = 512 << 10;
    v1::DownloadBackupResponse response;
    response.set_total_bytes(total_bytes);
    std::string& data = *response.mutable_data();
    data.resize(kPieceBytes);
    file.read(data.data(), kPieceBytes);
    if (!file && !file.eof()) throw StoreError("cannot read the copy of the database");
    data.resize(file.gcount());
    return data.empty() ? std::nullopt : std::optional(response.SerializeAsString());
  }
};

class BackupHandler final : public Handler {
 public:
  BackupHandler(Store& store, Call& call, std::shared_ptr<void> turn) : store_(store), call_(call) {
    copy_->turn = std::move(turn);
  }
  ~BackupHandler() override { copy_->cancelled = true; }

  void on_request(std::string) override {
    call_.offload([this, &store = store_, copy = copy_] {
      copy->make(store);
      return [this] { on_sent(); };
    });
  }

  void on_sent() override {
    call_.offload([&call = call_, copy = copy_] {
      auto piece = copy->next();
      if (!piece) copy->turn.reset();
      return [&call, piece = std::move(piece)]() mutable {
        piece ? call.send(std::move(*piece)) : call.finish();
      };
    });
  }

 private:
  Store& store_;
  Call& call_;
  std::shared_ptr<Copy> copy_ = std::make_shared<Copy>();
};

}  // namespace

void serve_admin(Context& context, const Feed& feed) {
  context.api
      .query<v1::GetDaemonStatusRequest>(
          "/suavity.v1.AdminService/GetDaemonStatus", Role::kRead,
          [&](const Caller& caller, const auto&) { return status_of(context, feed, caller); })
      .needs_ready = false;

  auto& backup = context.api.stream(
      "/suavity.v1.AdminService/DownloadBackup", Role::kAdmin,
      [&context, busy = std::make_shared<std::atomic<bool>>()](Call& call) {
        if (busy->exchange(true)) {
          throw Error(Code::kResourceExhausted,
                      "another backup is in progress; try again when it has ended");
        }
        std::shared_ptr<void> turn(nullptr, [busy](void*) { *busy = false; });
        return std::make_unique<BackupHandler>(context.store, call, std::move(turn));
      });
  // A store that the log has left behind may have readings that no other has.
  backup.local_needs_ready = false;
}

}  // namespace suavity::daemon
