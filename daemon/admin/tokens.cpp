#include "daemon/admin/tokens.h"

#include <fmt/format.h>
#include <openssl/sha.h>
#include <strings.h>

#include "daemon/api/fields.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"
#include "suavity/v1/admin.pb.h"

namespace suavity::daemon {
namespace {

/// The payload is whether the caller was local, the secret's hash, and a suavity.v1.Token.
constexpr const char* kCreateKind = "token.create";
/// The payload is the token's id.
constexpr const char* kRevokeKind = "token.revoke";
constexpr std::int64_t kMaxTokens = 100'000;

/// A secret is 256 random bits, so neither salt nor a slow hash would add anything.
std::string hash_of(std::string_view secret) {
  std::string hash(SHA256_DIGEST_LENGTH, '\0');
  SHA256(reinterpret_cast<const unsigned char*>(secret.data()), secret.size(),
         reinterpret_cast<unsigned char*>(hash.data()));
  return hash;
}

class Tokens final : public Module {
 public:
  explicit Tokens(Context& context)
      : context_(context), required_(context.config.exposed() && !context.config.insecure) {
    for (Rows rows = context.store.writable().query("SELECT hash, token FROM tokens");
         rows.next();) {
      remember(std::string(rows.bytes(0)), parse_stored<v1::Token>(rows.bytes(1)));
    }
    context.writer.add_kind(kCreateKind, std::bind_front(&Tokens::apply_create, this));
    context.writer.add_kind(kRevokeKind, std::bind_front(&Tokens::apply_revoke, this));

    Api& api = context.api;
    api.set_authenticator(std::bind_front(&Tokens::authenticate, this));
    api.command<v1::CreateTokenRequest>("/suavity.v1.AdminService/CreateToken", Role::kAdmin,
                                        std::bind_front(&Tokens::create, this));
    api.query<v1::ListTokensRequest>("/suavity.v1.AdminService/ListTokens", Role::kAdmin,
                                     std::bind_front(&Tokens::list, this));
    api.command<v1::RevokeTokenRequest>("/suavity.v1.AdminService/RevokeToken", Role::kAdmin,
                                        std::bind_front(&Tokens::revoke, this));
  }

  void start() override {
    const std::lock_guard lock(mutex_);
    if (required_ && by_hash_.empty()) {
      log_warning(fmt::format(
          "there is no token yet, so every call from the network is refused; make one on this "
          "computer with: suavity token create --role admin --server unix:{}",
          context_.config.admin_socket().string()));
    } else if (!required_ && context_.config.exposed()) {
      log_warning("--insecure: anyone who can reach this daemon may read, change and delete all");
    }
  }

 private:
  struct Known {
    Caller caller;
    bool revoked = false;
  };

  Caller authenticate(const Credentials& credentials) const {
    constexpr std::string_view kScheme = "Bearer ";
    if (credentials.local) return {.local = true};
    const std::string& header = credentials.authorization;
    const std::lock_guard lock(mutex_);
    // A publisher that has been given its token early is not turned away by an open daemon.
    if (!required_) return {};
    if (strncasecmp(header.c_str(), kScheme.data(), kScheme.size()) != 0) {
      throw Error(Code::kUnauthenticated,
                  "this daemon needs a token, sent as 'authorization: Bearer SECRET'");
    }
    // Only hashes are compared, so the time that this takes says nothing of any secret.
    const auto known = by_hash_.find(hash_of(std::string_view(header).substr(kScheme.size())));
    if (known == by_hash_.end()) throw Error(Code::kUnauthenticated, "the token is not known here");
    if (known->second.revoked) {
      throw Error(Code::kUnauthenticated,
                  fmt::format("token {} has been revoked", known->second.caller.token_id));
    }
    return known->second.caller;
  }

  void remember(const std::string& hash, const v1::Token& token) {
    const std::lock_guard lock(mutex_);
    by_hash_[hash] = {{static_cast<Role>(token.role()), token.token_id(), token.source_prefix()},
                      token.has_revoke_time()};
    // Revoked ones count too, so that revoking the last does not open the daemon to all.
    required_ = true;
  }

  v1::Token create(const Caller& caller, const v1::CreateTokenRequest& request) {
    const v1::Token& wanted = request.token();
    if (wanted.role() == v1::Token::ROLE_UNSPECIFIED || !v1::Token::Role_IsValid(wanted.role())) {
      throw Error(Code::kInvalidArgument, "role must be PUBLISH, READ, OPERATE, CLIPS or ADMIN");
    }
    if (wanted.role() != v1::Token::PUBLISH && !wanted.source_prefix().empty()) {
      throw Error(Code::kInvalidArgument, "source_prefix is only for the role PUBLISH");
    }
    check_source_prefix(wanted.source_prefix());
    check_text("display_name", wanted.display_name());

    v1::Token token;
    token.set_token_id(random_hex(6));
    token.set_role(wanted.role());
    token.set_source_prefix(wanted.source_prefix());
    token.set_display_name(wanted.display_name());
    // The prefix lets scanners for leaked secrets recognise it.
    const std::string secret = "suavity_" + random_hex(32);
    std::string payload;
    put_varint(payload, caller.local ? 1 : 0);
    put_string(payload, hash_of(secret));
    put_string(payload, token.SerializeAsString());
    token = parse_stored<v1::Token>(context_.log.commit(kCreateKind, payload));
    token.set_secret(secret);
    return token;
  }

  std::string apply_create(Transaction& transaction, const std::string& payload) {
    ByteReader in(payload);
    const bool local = in.varint() != 0;
    const std::string hash(in.string());
    v1::Token token = parse_stored<v1::Token>(in.string());
    set_ns(token.mutable_create_time(), transaction.time_ns);

    const std::int64_t count = *transaction.db.integer("SELECT count(*) FROM tokens");
    if (count == 0 && !local && token.role() != v1::Token::ADMIN) {
      throw Error(Code::kFailedPrecondition,
                  "from the first token on every call needs one, so make one with the role admin "
                  "first");
    }
    if (count >= kMaxTokens) {
      throw Error(Code::kResourceExhausted, fmt::format("the limit is {} tokens", kMaxTokens));
    }
    std::string bytes = token.SerializeAsString();
    if (transaction.db.execute("INSERT OR IGNORE INTO tokens VALUES (?, ?, ?)", token.token_id(),
                               Blob{hash}, Blob{bytes}) == 0) {
      throw Error(Code::kAlreadyExists, "the new token's id is taken; try again");
    }
    transaction.after_commit.emplace_back([this, hash, token, first = count == 0] {
      remember(hash, token);
      log_info(fmt::format("token {} was made, with the role {}", token.token_id(),
                           v1::Token::Role_Name(token.role())));
      if (!first) return;
      context_.api.cancel_if(
          [](const Caller& caller) { return caller.token_id.empty() && !caller.local; },
          {Code::kUnauthenticated, "this daemon needs a token from now on"});
    });
    return bytes;
  }

  std::string revoke(const Caller&, const v1::RevokeTokenRequest& request) {
    check_text("token_id", request.token_id());
    return context_.log.commit(kRevokeKind, request.token_id());
  }

  std::string apply_revoke(Transaction& transaction, const std::string& token_id) {
    std::string hash;
    v1::Token token;
    if (Rows row =
            transaction.db.query("SELECT hash, token FROM tokens WHERE token_id = ?", token_id);
        row.next()) {
      hash = row.bytes(0);
      token = parse_stored<v1::Token>(row.bytes(1));
    } else {
      // It is not quoted, since somebody may have given the secret instead.
      throw Error(Code::kNotFound, "no token has that id; `suavity token list` shows the ids");
    }
    if (token.has_revoke_time()) return token.SerializeAsString();

    set_ns(token.mutable_revoke_time(), transaction.time_ns);
    std::string bytes = token.SerializeAsString();
    transaction.db.execute("UPDATE tokens SET token = ? WHERE token_id = ?", Blob{bytes}, token_id);
    transaction.after_commit.emplace_back([this, hash, token] {
      remember(hash, token);
      const std::string news = fmt::format("token {} has been revoked", token.token_id());
      log_info(news);
      context_.api.cancel_if(
          [&](const Caller& caller) { return caller.token_id == token.token_id(); },
          {Code::kUnauthenticated, news});
    });
    return bytes;
  }

  std::string list(const Caller&, const v1::ListTokensRequest& request) const {
    const std::size_t limit = count_field("page_size", request.page_size(), 1000, 1000);
    const Store::Snapshot db = context_.store.read();
    Rows rows =
        db->query("SELECT token_id, token FROM tokens WHERE token_id >= ? ORDER BY token_id",
                  request.page_token());
    std::string response;
    for (std::size_t count = 0; rows.next(); ++count) {
      if (count == limit) {
        put_field(response, v1::ListTokensResponse::kNextPageTokenFieldNumber, rows.bytes(0));
        break;
      }
      put_field(response, v1::ListTokensResponse::kTokensFieldNumber, rows.bytes(1));
    }
    return response;
  }

  Context& context_;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Known> by_hash_;
  bool required_;
};

}  // namespace

std::unique_ptr<Module> make_tokens(Context& context) { return std::make_unique<Tokens>(context); }

}  // namespace suavity::daemon
