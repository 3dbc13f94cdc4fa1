#include "daemon/api/fields.h"

#include <fmt/core.h>

#include "daemon/support/text.h"
#include "proto/rules.h"

namespace suavity::daemon {

void check_source_id(std::string_view source_id) {
  if (const auto problem = proto::source_id_problem(source_id)) {
    throw Error(Code::kInvalidArgument, *problem);
  }
}

void check_source_prefix(std::string_view prefix) {
  if (proto::source_id_problem(prefix) && proto::source_id_problem(std::string(prefix) + "a")) {
    throw Error(Code::kInvalidArgument,
                fmt::format("no source id can start with the source_prefix {}", quote(prefix)));
  }
}

}  // namespace suavity::daemon
