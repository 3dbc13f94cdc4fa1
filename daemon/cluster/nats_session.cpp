#include "daemon/cluster/nats_session.h"

#include <fmt/format.h>
#include <pthread.h>

#include <random>

#include "common/user_files.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;
using Options = NatsHandle<natsOptions, natsOptions_Destroy>;

/// The files are read for each connection, so that renewed ones are picked up.
void set_credentials(natsOptions* options, const NatsConfig& config) {
  if (!config.tls_ca.empty() || !config.tls_cert.empty()) {
    check_nats(natsOptions_SetSecure(options, true), "turn TLS on");
  }
  if (!config.tls_ca.empty()) {
    check_nats(natsOptions_LoadCATrustedCertificates(options, config.tls_ca.c_str()),
               "read [nats] tls_ca");
  }
  if (!config.tls_cert.empty()) {
    check_nats(
        natsOptions_LoadCertificatesChain(options, config.tls_cert.c_str(), config.tls_key.c_str()),
        "read [nats] tls_cert and tls_key");
  }
  if (!config.credentials_file.empty()) {
    // The library would open it only when a server asks.
    read_small_file(config.credentials_file, "[nats] credentials_file");
    check_nats(
        natsOptions_SetUserCredentialsFromFiles(options, config.credentials_file.c_str(), nullptr),
        "use [nats] credentials_file");
  }
  if (!config.token_file.empty()) {
    const std::string token = common::read_secret_file("[nats] token_file", config.token_file);
    check_nats(natsOptions_SetToken(options, token.c_str()), "use [nats] token_file");
  }
  if (!config.user.empty()) {
    const std::string password =
        common::read_secret_file("[nats] password_file", config.password_file);
    check_nats(natsOptions_SetUserInfo(options, config.user.c_str(), password.c_str()),
               "use [nats] user");
  }
}

/// No message quotes the URL, which may hold a password.
void check_url(std::string_view url) {
  for (const std::string_view scheme : {"nats://", "tls://"}) {
    if (url.starts_with(scheme)) url.remove_prefix(scheme.size());
  }
  const bool other_scheme = url.find("://") != std::string_view::npos;
  url.remove_prefix(url.rfind('@') + 1);
  const bool has_port = url.find(':') != std::string_view::npos && !url.ends_with(']');
  try {
    Address::parse(has_port ? std::string(url) : std::string(url) + ":4222");
    if (!other_scheme) return;
  } catch (const std::invalid_argument&) {  // NOLINT(bugprone-empty-catch): reported below.
  }
  throw ConfigError("each NATS URL must be like nats://HOST:4222 or tls://HOST:4222");
}

/// A server drops a message on a forbidden subject, so the call itself only times out.
void explain_refusal(NatsSession& session, const std::function<void()>& work) try {
  work();
} catch (const std::runtime_error& error) {
  // Until it is closed, the library's own thread may write to the text.
  session.close();
  const char* last = nullptr;
  natsConnection_GetLastError(session.connection(), &last);
  if (last == nullptr || !std::string_view(last).starts_with("Permissions Violation")) throw;
  throw std::runtime_error(fmt::format("{}; NATS says: {}", error.what(), last));
}

}  // namespace

void check_nats(natsStatus status, std::string_view doing) {
  if (status == NATS_OK) return;
  natsStatus last = NATS_OK;
  const char* const account = nats_GetLastError(&last);
  std::string_view cause =
      last == status && account != nullptr ? account : natsStatus_GetText(status);
  // It starts with a place in the library's source.
  if (const std::size_t end = cause.find("): "); cause.starts_with('(') && end != cause.npos) {
    cause.remove_prefix(end + 3);
  }
  if (cause.empty()) cause = natsStatus_GetText(status);
  throw std::runtime_error(fmt::format("cannot {}: {}", doing, cause));
}

void check_nats_config(const NatsConfig& config) {
  for (const std::string& url : config.urls) check_url(url);
  Options options;
  check_nats(natsOptions_Create(options.out()), "start the NATS client");
  set_credentials(options.get(), config);
}

NatsSession::NatsSession(const NatsConfig& config, const std::string& url)
    : server_(url.substr(url.rfind('@') + 1)) {
  Options options;
  check_nats(natsOptions_Create(options.out()), "start the NATS client");
  check_nats(natsOptions_SetURL(options.get(), url.c_str()), "use a NATS URL");
  natsOptions_SetName(options.get(), "suavityd");
  natsOptions_SetAllowReconnect(options.get(), false);
  natsOptions_SetTimeout(options.get(), kTimeout.count());
  natsOptions_SetWriteDeadline(options.get(), 2 * kTimeout.count());
  natsOptions_SetSendAsap(options.get(), true);
  // Every failure that matters also fails a call. The default handler would print them.
  natsOptions_SetErrorHandler(
      options.get(), [](natsConnection*, natsSubscription*, natsStatus, void*) {}, nullptr);
  if (url.starts_with("tls://")) natsOptions_SetSecure(options.get(), true);
  set_credentials(options.get(), config);
  check_nats(natsConnection_Connect(connection_.out(), options.get()),
             "connect to NATS at " + server_);

  jsOptions jetstream;
  jsOptions_Init(&jetstream);
  jetstream.Wait = kTimeout.count();
  check_nats(natsConnection_JetStream(jetstream_.out(), connection_.get(), &jetstream),
             "use JetStream");

  watchdog_ = std::jthread([this](const std::stop_token& stop) {
    while (sleep_unless_stopped(stop, 1s)) {
      if (SteadyClock::now() > deadline_.load()) return close();
    }
  });
}

void NatsSession::note_use() { deadline_ = SteadyClock::now() + 2 * kTimeout; }

void NatsThread::start(const NatsConfig& config, const char* name, Work work,
                       OnFailure on_failure) {
  thread_ = std::jthread([&config, work = std::move(work),
                          on_failure = std::move(on_failure)](const std::stop_token& stop) {
    for (std::size_t server = std::random_device()();; ++server) {
      try {
        NatsSession session(config, config.urls[server % config.urls.size()]);
        return explain_refusal(session, [&] { work(session, stop); });
      } catch (const std::exception& error) {
        on_failure(error);
      }
      if (!sleep_unless_stopped(stop, 250ms)) return;
    }
  });
  pthread_setname_np(thread_.native_handle(), name);
}

}  // namespace suavity::daemon
