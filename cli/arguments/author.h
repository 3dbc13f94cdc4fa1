#pragma once

#include <pwd.h>
#include <unistd.h>

#include <string>

#include "cli/arguments/command.h"
#include "cli/client/connection.h"
#include "common/text.h"

namespace suavity::cli {

inline void add_author_option(Command command, std::string& author) {
  command.option("--author", "NAME", author, "Who you are")
      .shown_default("the token's name, or else the user's");
}

/// Empty leaves it to the daemon, which knows the token's name.
inline std::string author_of(const std::string& given, const ConnectionOptions& connection) {
  if (!given.empty() || !connection.credentials.token_file.empty())
    return common::valid_utf8(given);
  const passwd* user = getpwuid(getuid());
  return user != nullptr ? common::valid_utf8(user->pw_name) : std::string();
}

}  // namespace suavity::cli
