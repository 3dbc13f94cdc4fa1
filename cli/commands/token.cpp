#include <fmt/core.h>

#include <algorithm>
#include <iterator>
#include <string>

#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/print/output.h"
#include "common/text.h"
#include "common/times.h"
#include "proto/convert.h"
#include "proto/time_messages.h"
#include "suavity/v1/admin.pb.h"

namespace suavity::cli {
namespace {

/// By the number of the role.
constexpr std::string_view kRoleNames[] = {"", "publish", "read", "admin", "clips", "operate"};

struct Options {
  ConnectionOptions connection;
  v1::Token token;
  bool json = false;
};

v1::Token::Role parse_role(const std::string& text) {
  const auto* name = std::ranges::find(kRoleNames, text);
  if (text.empty() || name == std::end(kRoleNames)) {
    throw std::invalid_argument("must be publish, read, operate, clips or admin");
  }
  return static_cast<v1::Token::Role>(name - std::begin(kRoleNames));
}

std::string role_name(const v1::Token& token) {
  return std::string(v1::Token::Role_IsValid(token.role()) ? kRoleNames[token.role()] : "");
}

int create(const Options& options) {
  if (!options.token.source_prefix().empty() && options.token.role() != v1::Token::PUBLISH) {
    throw UsageError("--prefix is only for --role publish");
  }
  v1::CreateTokenRequest request;
  *request.mutable_token() = options.token;
  const auto token =
      Client(options.connection).call<v1::Token>("AdminService/CreateToken", request);
  print_line(options.json ? proto::to_json(token) : token.secret());
  print_message(fmt::format("made the {} token {}; its secret cannot be shown again",
                            role_name(token), token.token_id()));
  return kExitSuccess;
}

int list(const Options& options) {
  const auto local = [](const auto& time) {
    return common::format_local(proto::from_message(time));
  };
  Client client(options.connection);
  Table table({{"ID"}, {"ROLE"}, {"PREFIX"}, {"CREATED"}, {"REVOKED"}, {"NAME"}});
  bool any = false;
  v1::ListTokensRequest request;
  do {
    const auto page = client.call<v1::ListTokensResponse>("AdminService/ListTokens", request);
    for (const v1::Token& token : page.tokens()) {
      any = true;
      if (options.json) {
        print_line(proto::to_json(token));
      } else {
        table.add(
            {token.token_id(), role_name(token), token.source_prefix(), local(token.create_time()),
             token.has_revoke_time() ? local(token.revoke_time()) : "", token.display_name()});
      }
    }
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());

  if (options.json) return kExitSuccess;
  any ? table.print() : print_message("no tokens yet; make one with \"suavity token create\"");
  return kExitSuccess;
}

int revoke(const Options& options) {
  v1::RevokeTokenRequest request;
  request.set_token_id(options.token.token_id());
  Client(options.connection).call<v1::Token>("AdminService/RevokeToken", request);
  return kExitSuccess;
}

Command::Parser text_into(std::string* field) {
  return [field](const std::string& text) { *field = common::valid_utf8(text); };
}

void add_create(Command tokens) {
  Command command = tokens.subcommand("create", "Make a token, and print its secret");
  auto& options = command.make<Options>();
  command
      .option(
          "--role", "ROLE",
          [&options](const std::string& text) { options.token.set_role(parse_role(text)); },
          "publish, read, operate, clips or admin")
      .required();
  command.option("--prefix", "TEXT", text_into(options.token.mutable_source_prefix()),
                 "Publish only sources whose id starts with this");
  command.option("--display-name", "TEXT", text_into(options.token.mutable_display_name()),
                 "What the token is for");
  command.flag("--json", options.json, "Print the whole token as JSON");
  add_connection_options(command, options.connection);
  command.footer(
      "From the first token on, every call needs one; so make an admin token first. On the "
      "daemon's\n"
      "own computer, --server unix:DATA_DIR/admin.sock needs none.");
  command.action([&options] { return create(options); });
}

void add_list(Command tokens) {
  Command command = tokens.subcommand("list", "List the tokens, without their secrets");
  auto& options = command.make<Options>();
  command.flag("--json", options.json, "Print tokens as JSON, one a line");
  add_connection_options(command, options.connection);
  command.action([&options] { return list(options); });
}

void add_revoke(Command tokens) {
  Command command = tokens.subcommand("revoke", "Make a token worthless, and end its streams");
  auto& options = command.make<Options>();
  command.option("ID", "", text_into(options.token.mutable_token_id()), "The token's id")
      .required();
  add_connection_options(command, options.connection);
  command.action([&options] { return revoke(options); });
}

}  // namespace

void add_token(Command program) {
  Command command = program.subcommand("token", "Say who may call the daemon");
  add_create(command);
  add_list(command);
  add_revoke(command);
}

}  // namespace suavity::cli
