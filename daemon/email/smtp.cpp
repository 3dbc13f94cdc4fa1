#include "daemon/email/smtp.h"

#include <curl/curl.h>
#include <fmt/core.h>

#include <array>
#include <memory>
#include <new>

namespace suavity::daemon {
namespace {

/// Up to the end of the login. Some servers hold their greeting back on purpose.
constexpr long kConnectSeconds = 20;
constexpr long kReplySeconds = 30;
constexpr long kWholeSeconds = 50;

struct Transfer {
  std::string_view unsent;
  std::stop_token stop;
  /// The start of the server's first line of refusal.
  std::array<char, 200> refusal{};
};

std::size_t on_read(char* buffer, std::size_t size, std::size_t count, void* data) {
  std::string_view& unsent = static_cast<Transfer*>(data)->unsent;
  const std::size_t copied = unsent.copy(buffer, size * count);
  unsent.remove_prefix(copied);
  return copied;
}

std::size_t on_reply(const char* buffer, std::size_t size, std::size_t count, void* data) {
  auto& refusal = static_cast<Transfer*>(data)->refusal;
  const std::string_view line(buffer, size * count);
  if (refusal[0] == '\0' && (line.starts_with('4') || line.starts_with('5'))) {
    for (std::size_t at = 0; at < line.size() && at + 1 < refusal.size(); ++at) {
      if (line[at] == '\r' || line[at] == '\n') break;
      refusal[at] = line[at] >= ' ' && line[at] <= '~' ? line[at] : '?';
    }
  }
  return line.size();
}

int on_progress(void* data, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
  return static_cast<Transfer*>(data)->stop.stop_requested() ? 1 : 0;
}

std::string explain(CURLcode code, const char* detail, const std::string& refusal) {
  switch (code) {
    case CURLE_LOGIN_DENIED:
      // Not in the server's words, which might repeat the login.
      return "the server refused the login; check user and password_file";
    case CURLE_USE_SSL_FAILED:
      return "the server does not offer STARTTLS; use smtps://, or set starttls = false to send in "
             "clear";
    case CURLE_PEER_FAILED_VERIFICATION:
      return fmt::format("{}; check the url's host and tls_ca", detail);
    case CURLE_OPERATION_TIMEDOUT:
      return fmt::format("{}; check the url's port, and whether it needs smtps://", detail);
    default:
      return refusal.empty() ? detail : "the server said: " + refusal;
  }
}

}  // namespace

Smtp::Smtp(const std::string& section, const EmailConfig& config)
    : config_(config), password_(read_password(section, config.server)) {
  static const CURLcode kStarted = curl_global_init(CURL_GLOBAL_DEFAULT);
  if (kStarted != CURLE_OK) throw std::runtime_error(curl_easy_strerror(kStarted));
}

Attempt Smtp::send(const std::string& to, const std::string& mail,
                   const std::stop_token& stop) const {
  const ServerConfig& server = config_.server;
  // The handle uses these until it has said goodbye.
  Transfer transfer{mail, stop};
  std::array<char, CURL_ERROR_SIZE> detail{};
  const std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> recipients(
      curl_slist_append(nullptr, to.c_str()), curl_slist_free_all);
  const std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> curl(curl_easy_init(),
                                                                 curl_easy_cleanup);
  if (!curl || !recipients) throw std::bad_alloc();

  CURLcode code = CURLE_OK;
  const auto set = [&](CURLoption option, auto value) {
    if (code == CURLE_OK) code = curl_easy_setopt(curl.get(), option, value);
  };
  set(CURLOPT_URL,
      fmt::format("smtp{}://{}", server.tls ? "s" : "", server.address.to_string()).c_str());
  set(CURLOPT_PROXY, "");
  if (config_.starttls) set(CURLOPT_USE_SSL, long{CURLUSESSL_ALL});
  if (!server.tls_ca.empty()) {
    set(CURLOPT_CAINFO, server.tls_ca.c_str());
    set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }
  if (!server.user.empty()) {
    set(CURLOPT_USERNAME, server.user.c_str());
    set(CURLOPT_PASSWORD, password_.c_str());
  }
  set(CURLOPT_MAIL_FROM, config_.from.c_str());
  set(CURLOPT_MAIL_RCPT, recipients.get());
  set(CURLOPT_UPLOAD, 1L);
  set(CURLOPT_READFUNCTION, on_read);
  set(CURLOPT_READDATA, &transfer);
  set(CURLOPT_HEADERFUNCTION, on_reply);
  set(CURLOPT_HEADERDATA, &transfer);
  set(CURLOPT_XFERINFOFUNCTION, on_progress);
  set(CURLOPT_XFERINFODATA, &transfer);
  set(CURLOPT_NOPROGRESS, 0L);
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_CONNECTTIMEOUT, kConnectSeconds);
  set(CURLOPT_SERVER_RESPONSE_TIMEOUT, kReplySeconds);
  set(CURLOPT_TIMEOUT, kWholeSeconds);
  set(CURLOPT_ERRORBUFFER, detail.data());
  if (code == CURLE_OK) code = curl_easy_perform(curl.get());
  if (code == CURLE_OK) return {};

  // A lasting refusal of anything before the mail itself would meet the next mail too.
  const bool refused = transfer.unsent.empty() && transfer.refusal[0] == '5';
  return {refused ? Attempt::Result::kRefused : Attempt::Result::kFailed,
          explain(code, detail[0] != '\0' ? detail.data() : curl_easy_strerror(code),
                  transfer.refusal.data())};
}

}  // namespace suavity::daemon
