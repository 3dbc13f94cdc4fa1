#include "daemon/http/protocol.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdint>

#include "daemon/support/glib.h"

namespace suavity::daemon {
namespace {

using Framing = Protocol::Framing;

constexpr std::size_t kPrefixBytes = 5;
constexpr char kConnectEnd = 0x02;
constexpr char kGrpcWebTrailers = '\x80';

struct CodeName {
  Code code;
  std::string_view name;
  int http_status;
};

constexpr CodeName kCodes[] = {
    {Code::kCancelled, "canceled", 499},
    {Code::kInvalidArgument, "invalid_argument", 400},
    {Code::kDeadlineExceeded, "deadline_exceeded", 504},
    {Code::kNotFound, "not_found", 404},
    {Code::kAlreadyExists, "already_exists", 409},
    {Code::kPermissionDenied, "permission_denied", 403},
    {Code::kResourceExhausted, "resource_exhausted", 429},
    {Code::kFailedPrecondition, "failed_precondition", 400},
    {Code::kOutOfRange, "out_of_range", 400},
    {Code::kUnimplemented, "unimplemented", 501},
    {Code::kInternal, "internal", 500},
    {Code::kUnavailable, "unavailable", 503},
    {Code::kDataLoss, "data_loss", 500},
    {Code::kUnauthenticated, "unauthenticated", 401},
};

CodeName name_of(Code code) {
  const auto* found = std::ranges::find(kCodes, code, &CodeName::code);
  return found != std::end(kCodes) ? *found : CodeName{code, "unknown", 500};
}

std::string envelope(Framing framing, char flags, std::string_view payload) {
  std::string bytes(1, flags);
  for (const int shift : {24, 16, 8, 0}) bytes += static_cast<char>(payload.size() >> shift);
  bytes += payload;
  if (framing != Framing::kGrpcWebText) return bytes;
  return Owned<char>(g_base64_encode(reinterpret_cast<const guchar*>(bytes.data()), bytes.size()))
      .get();
}

std::string from_base64(std::string_view text) {
  std::string bytes(text.size() / 4 * 3 + 3, '\0');
  int state = 0;
  unsigned save = 0;
  bytes.resize(g_base64_decode_step(text.data(), text.size(),
                                    reinterpret_cast<guchar*>(bytes.data()), &state, &save));
  return bytes;
}

/// A message may quote bytes that a client sent.
std::string valid_text(const std::string& bytes) {
  return Owned<char>(g_utf8_make_valid(bytes.data(), static_cast<gssize>(bytes.size()))).get();
}

}  // namespace

std::optional<Protocol> Protocol::of(std::string_view content_type) {
  constexpr std::pair<std::string_view, Protocol> kTypes[] = {
      {"application/json", {Framing::kBare, true}},
      {"application/proto", {Framing::kBare, false}},
      {"application/connect+json", {Framing::kConnect, true}},
      {"application/connect+proto", {Framing::kConnect, false}},
      {"application/grpc-web", {Framing::kGrpcWeb, false}},
      {"application/grpc-web+proto", {Framing::kGrpcWeb, false}},
      {"application/grpc-web+json", {Framing::kGrpcWeb, true}},
      {"application/grpc-web-text", {Framing::kGrpcWebText, false}},
      {"application/grpc-web-text+proto", {Framing::kGrpcWebText, false}},
  };
  for (const auto& [type, protocol] : kTypes) {
    if (type == content_type) return protocol;
  }
  return std::nullopt;
}

std::string Protocol::unwrap(std::string_view body) const {
  if (framing == Framing::kBare) return std::string(body);
  const std::string bytes =
      framing == Framing::kGrpcWebText && !body.empty() ? from_base64(body) : std::string(body);
  std::size_t size = 0;
  for (std::size_t i = 1; i < std::min(kPrefixBytes, bytes.size()); ++i) {
    size = size << 8 | static_cast<std::uint8_t>(bytes[i]);
  }
  if (bytes.size() != kPrefixBytes + size) {
    throw Error(Code::kInvalidArgument,
                "the body must be one message after its 5-byte prefix; to send plain JSON, use "
                "Content-Type: application/json");
  }
  if (bytes[0] != 0) throw Error(Code::kUnimplemented, "send the request without compression");
  return bytes.substr(kPrefixBytes);
}

std::string Protocol::wrap(std::string_view message) const {
  if (framing != Framing::kBare) return envelope(framing, 0, message);
  return std::string(message) + (json ? "\n" : "");
}

std::string Protocol::ending(const Status& status) const {
  if (framing == Framing::kGrpcWeb || framing == Framing::kGrpcWebText) {
    std::string trailers = fmt::format("grpc-status: {}\r\n", static_cast<int>(status.code));
    if (!status.ok()) {
      const Owned<char> text(g_uri_escape_string(valid_text(status.message).c_str(), " ", FALSE));
      trailers += fmt::format("grpc-message: {}\r\n", text.get());
    }
    return envelope(framing, kGrpcWebTrailers, trailers);
  }
  const std::string end = status.ok() ? "{}" : fmt::format(R"({{"error":{}}})", error_json(status));
  if (framing == Framing::kConnect) return envelope(framing, kConnectEnd, end);
  return status.ok() ? "" : end + "\n";
}

std::string error_json(const Status& status) {
  std::string text;
  for (const char c : valid_text(status.message)) {
    if (c == '"' || c == '\\') text += '\\';
    text += static_cast<std::uint8_t>(c) < ' ' ? fmt::format("\\u{:04x}", +c) : std::string(1, c);
  }
  return fmt::format(R"({{"code":"{}","message":"{}"}})", name_of(status.code).name, text);
}

int http_status(Code code) { return name_of(code).http_status; }

}  // namespace suavity::daemon
