#pragma once

#include <memory>
#include <vector>

#include "daemon/api/grpc_server.h"
#include "daemon/archive/feed.h"
#include "daemon/context.h"
#include "daemon/ingest/counts.h"
#include "daemon/tls/certificates.h"

namespace suavity::daemon {

/// All parts of suavityd, put together.
class Daemon {
 public:
  /// Opens the store and listens. Throws if it cannot.
  explicit Daemon(Config config);
  Daemon(const Daemon&) = delete;
  Daemon& operator=(const Daemon&) = delete;
  /// Ends the calls, stores what is waiting, and closes the store.
  ~Daemon();

  /// Call it about twice a second. Throws if the daemon cannot go on.
  void tick();

  [[nodiscard]] const Context& context() const { return context_; }
  [[nodiscard]] const Feed& feed() const { return feed_; }
  [[nodiscard]] const ReadingCounts& counts() const { return counts_; }

 private:
  void start();
  void stop();

  const Config config_;
  Health health_;
  Certificates certificates_{config_, health_};
  Store store_;
  Feed feed_;
  ReadingCounts counts_;
  Writer writer_;
  std::unique_ptr<Log> log_;
  Api api_;
  Context context_;
  std::vector<std::unique_ptr<Module>> modules_;
  std::unique_ptr<GrpcServer> server_;
};

}  // namespace suavity::daemon
