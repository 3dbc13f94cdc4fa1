#include "daemon/http/bridge.h"

#include <fmt/core.h>
#include <google/protobuf/descriptor.h>
#include <google/protobuf/message.h>

#include <algorithm>

#include "common/text.h"
#include "daemon/http/guard.h"
#include "daemon/support/text.h"
#include "proto/convert.h"

namespace suavity::daemon {
namespace {

namespace pb = google::protobuf;

std::unique_ptr<pb::Message> make_message(const pb::Descriptor* type) {
  return std::unique_ptr<pb::Message>(
      pb::MessageFactory::generated_factory()->GetPrototype(type)->New());
}

std::string from_json(const pb::Descriptor* type, std::string_view json) {
  if (json.empty()) return {};
  const auto message = make_message(type);
  try {
    proto::from_json(common::without_bom(json), *message);
  } catch (const std::invalid_argument& error) {
    throw Error(Code::kInvalidArgument, fmt::format("the request is {:.300}", error.what()));
  }
  return message->SerializeAsString();
}

std::string to_json(const pb::Descriptor* type, const std::string& bytes) {
  const auto message = make_message(type);
  if (!message->ParseFromString(bytes)) throw std::runtime_error("the response is damaged");
  return proto::to_json(*message);
}

}  // namespace

std::string_view header(SoupServerMessage* message, const char* name) {
  const char* value =
      soup_message_headers_get_one(soup_server_message_get_request_headers(message), name);
  return value != nullptr ? value : "";
}

void respond(SoupServerMessage* message, int http_status, const char* type, std::string_view body) {
  soup_server_message_set_status(message, http_status, nullptr);
  soup_server_message_set_response(message, type, SOUP_MEMORY_COPY, body.data(), body.size());
}

void respond(SoupServerMessage* message, const Status& status, int http_status) {
  if (status.code == Code::kUnauthenticated) {
    soup_message_headers_replace(soup_server_message_get_response_headers(message),
                                 "WWW-Authenticate", "Bearer");
  }
  respond(message, http_status != 0 ? http_status : daemon::http_status(status.code),
          "application/json", error_json(status) + "\n");
}

void Bridge::start(Api& api, std::string_view path, std::string body) {
  const char* type = soup_message_headers_get_content_type(
      soup_server_message_get_request_headers(message_), nullptr);
  content_type_ = lower_case(type != nullptr ? type : "");
  const auto protocol = Protocol::of(content_type_);
  std::string name(path.substr(1));
  std::ranges::replace(name, '/', '.');
  method_ = pb::DescriptorPool::generated_pool()->FindMethodByName(name);
  streams_ = method_ != nullptr && method_->server_streaming();
  if (!protocol || (streams_ && content_type_ == "application/proto")) {
    respond(message_,
            {Code::kInvalidArgument,
             fmt::format("the Content-Type {} does not fit; send application/json, or use a "
                         "Connect or gRPC-Web client",
                         quote(content_type_))},
            SOUP_STATUS_UNSUPPORTED_MEDIA_TYPE);
    return;
  }
  protocol_ = *protocol;
  body_ = std::move(body);

  soup_server_message_pause(message_);
  const std::string_view encoding = header(message_, "Content-Encoding");
  if (method_ == nullptr) {
    end({Code::kUnimplemented, fmt::format("there is no method {}", quote(path))});
  } else if (method_->client_streaming()) {
    end({Code::kUnimplemented, "this method takes a stream of requests: call it on the gRPC port"});
  } else if (!encoding.empty() && encoding != "identity") {
    end({Code::kUnimplemented, "send the request without compression"});
  } else {
    const auto call =
        api.open(path, {std::string(header(message_, "Authorization"))}, shared_from_this());
    call_ = call;
    call->start();
  }
}

void Bridge::later(std::function<void(Call&)> step) {
  loop_->post([self = shared_from_this(), step = std::move(step)] {
    const auto call = self->call_.lock();
    if (!call || self->message_ == nullptr) return;
    try {
      step(*call);
    } catch (const Error& error) {
      call->cancel(error.status());
    } catch (const std::exception& error) {
      call->cancel({Code::kInternal, error.what()});
    }
  });
}

// Only now, so that nothing is parsed for a caller without the right token.
void Bridge::read() {
  later([this](Call& call) {
    const std::string request = protocol_.unwrap(std::exchange(body_, {}));
    call.received(protocol_.json ? from_json(method_->input_type(), request) : request);
  });
}

void Bridge::write(std::string message) {
  later([this, message = std::move(message)](Call& call) {
    std::string bytes =
        protocol_.wrap(protocol_.json ? to_json(method_->output_type(), message) : message);
    if (streams_) {
      append(bytes);
    } else {
      body_ = std::move(bytes);
      call.sent();
    }
  });
}

void Bridge::finish(const Status& status) {
  loop_->post([self = shared_from_this(), status] {
    if (self->message_ != nullptr) self->end(status);
  });
}

void Bridge::end(const Status& status) {
  ended_ = true;
  const std::string ending = protocol_.ending(status);
  if (begun_) {
    if (!ending.empty()) append(ending);
    soup_message_body_complete(soup_server_message_get_response_body(message_));
  } else if (!status.ok() && protocol_.framing == Protocol::Framing::kBare) {
    respond(message_, status);
  } else {
    respond(message_, SOUP_STATUS_OK, content_type_.c_str(), status.ok() ? body_ + ending : ending);
  }
  soup_server_message_unpause(message_);
}

void Bridge::append(std::string_view bytes) {
  SoupMessageBody* body = soup_server_message_get_response_body(message_);
  if (!std::exchange(begun_, true)) {
    SoupMessageHeaders* headers = soup_server_message_get_response_headers(message_);
    const bool lines = protocol_.framing == Protocol::Framing::kBare;
    soup_message_headers_replace(headers, "Content-Type",
                                 lines ? "application/x-ndjson" : content_type_.c_str());
    // Or nginx holds the stream back.
    soup_message_headers_replace(headers, "X-Accel-Buffering", "no");
    const bool chunked = soup_server_message_get_http_version(message_) != SOUP_HTTP_1_0;
    soup_message_headers_set_encoding(headers, chunked ? SOUP_ENCODING_CHUNKED : SOUP_ENCODING_EOF);
    soup_message_body_set_accumulate(body, FALSE);
    soup_server_message_set_status(message_, SOUP_STATUS_OK, nullptr);
  }
  soup_message_body_append(body, SOUP_MEMORY_COPY, bytes.data(), bytes.size());
  soup_server_message_unpause(message_);
}

void Bridge::wrote_chunk() {
  if (const auto call = call_.lock(); call && begun_) call->sent();
}

void Bridge::cancel() {
  if (const auto call = call_.lock()) call->cancel();
}

void Bridge::detach() {
  message_ = nullptr;
  cancel();
}

}  // namespace suavity::daemon
