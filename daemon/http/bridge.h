#pragma once

#include <libsoup/soup.h>

#include <memory>
#include <string>
#include <string_view>

#include "daemon/api/api.h"
#include "daemon/http/loop.h"
#include "daemon/http/protocol.h"

namespace google::protobuf {
class MethodDescriptor;
}

namespace suavity::daemon {

/// Carries one call of any unary or server-streaming method over one HTTP request. It knows the
/// messages only by their descriptors. All but the Transport's functions are for the HTTP thread.
class Bridge final : public Transport, public std::enable_shared_from_this<Bridge> {
 public:
  Bridge(std::shared_ptr<Loop> loop, SoupServerMessage* message)
      : loop_(std::move(loop)), message_(message) {}

  /// Answers the request, now or later.
  void start(Api& api, std::string_view path, std::string body);

  /// The client has taken a chunk of the response.
  void wrote_chunk();
  /// Ends the call, since the client has gone.
  void cancel();
  /// The message is gone.
  void detach();
  /// Whether the call is in progress, so that it is not the client that holds things up.
  [[nodiscard]] bool in_call() const { return !call_.expired() && !ended_; }
  [[nodiscard]] bool streams() const { return streams_; }

  void read() override;
  void write(std::string message) override;
  void finish(const Status& status) override;

 private:
  /// Runs `step` on the HTTP thread while the message lasts. If it throws, the call ends.
  void later(std::function<void(Call&)> step);
  void end(const Status& status);
  void append(std::string_view bytes);

  const std::shared_ptr<Loop> loop_;
  SoupServerMessage* message_;
  std::weak_ptr<Call> call_;
  const google::protobuf::MethodDescriptor* method_ = nullptr;
  Protocol protocol_;
  std::string content_type_;
  /// The request until the call takes it, and then a unary call's response.
  std::string body_;
  bool streams_ = false;
  bool begun_ = false;
  bool ended_ = false;
};

/// A request header, or "".
std::string_view header(SoupServerMessage* message, const char* name);

void respond(SoupServerMessage* message, int http_status, const char* type, std::string_view body);

/// Responds with the status in Connect's JSON, under its usual HTTP status or the one given.
void respond(SoupServerMessage* message, const Status& status, int http_status = 0);

}  // namespace suavity::daemon
