#pragma once

#include <stdexcept>
#include <string>

namespace suavity::daemon {

/// gRPC's status codes, by their numbers, so that services need no gRPC header.
enum class Code {
  kOk = 0,
  kCancelled = 1,
  kInvalidArgument = 3,
  kDeadlineExceeded = 4,
  kNotFound = 5,
  kAlreadyExists = 6,
  kPermissionDenied = 7,
  kResourceExhausted = 8,
  kFailedPrecondition = 9,
  kOutOfRange = 11,
  kUnimplemented = 12,
  kInternal = 13,
  kUnavailable = 14,
  kDataLoss = 15,
  kUnauthenticated = 16,
};

struct Status {
  Code code = Code::kOk;
  std::string message{};
  [[nodiscard]] bool ok() const { return code == Code::kOk; }
};

/// A refusal that is meant for the caller. Thrown by a service, it ends the call with its status.
class Error : public std::runtime_error {
 public:
  Error(Code code, const std::string& message) : std::runtime_error(message), code_(code) {}
  [[nodiscard]] Status status() const { return {code_, what()}; }

 private:
  Code code_;
};

}  // namespace suavity::daemon
