#include "daemon/alerts/webhooks.h"

#include <fmt/core.h>
#include <libsoup/soup.h>
#include <pthread.h>

#include <condition_variable>
#include <list>
#include <thread>

#include "common/user_files.h"
#include "daemon/support/bytes.h"
#include "daemon/support/glib.h"
#include "daemon/support/text.h"
#include "proto/convert.h"
#include "suavity-version.h"
#include "suavity/v1/alert.pb.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

constexpr auto kPollInterval = 250ms;
constexpr guint kTimeoutSeconds = 10;
constexpr std::chrono::milliseconds kFirstRetry = 1s;
constexpr std::chrono::milliseconds kLongestRetry = 60s;
/// So that one event which a receiver will never take does not hold up the others for long.
constexpr int kMaxRefusals = 5;
constexpr std::int64_t kMaxAgeNs = 24 * kHourNs;

/// The payload is a webhook's name and the key of the last event that it needs no more. A webhook
/// that is new starts with the next event.
std::string apply_progress(Transaction& transaction, const std::string& payload) {
  ByteReader reader(payload);
  const std::string_view name = reader.string();
  transaction.db.execute(
      "INSERT INTO webhooks VALUES (?, (SELECT coalesce(max(key), 0) FROM alert_events)) "
      "ON CONFLICT DO UPDATE SET sent = max(sent, ?)",
      name, static_cast<std::int64_t>(reader.varint()));
  return {};
}

/// One webhook, with a thread of its own so that a slow one holds up no other. Messages give its
/// name and never its URL, which is often a secret.
class Sender {
 public:
  Sender(Context& context, const WebhookConfig& config) : context_(context), config_(config) {
    const auto unusable = [&](const std::string& problem) {
      return ConfigError(fmt::format("[webhook {}]: {}", config.name, problem));
    };
    const Owned<GUri> url(g_uri_parse(config.url.c_str(), GUriFlags(SOUP_HTTP_URI_FLAGS), nullptr));
    if (!url || g_uri_get_host(url.get()) == nullptr || *g_uri_get_host(url.get()) == '\0') {
      throw unusable("the url is not valid");
    }
    if (g_uri_get_userinfo(url.get()) != nullptr) {
      const std::string login = Owned<char>(g_strconcat(g_uri_get_user(url.get()), ":",
                                                        g_uri_get_password(url.get()), nullptr))
                                    .get();
      const Owned<char> encoded(
          g_base64_encode(reinterpret_cast<const guchar*>(login.data()), login.size()));
      authorization_ = fmt::format("Basic {}", encoded.get());
    }
    if (!config.token_file.empty()) {
      try {
        authorization_ = "Bearer " + common::read_secret_file("token_file", config.token_file);
      } catch (const std::invalid_argument& error) {
        throw unusable(error.what());
      }
    }
    if (!config.tls_ca.empty()) {
      Failure failure;
      const Owned<GTlsCertificate> readable(
          g_tls_certificate_new_from_file(config.tls_ca.c_str(), failure.out()));
      if (readable) {
        authorities_.reset(g_tls_file_database_new(std::filesystem::absolute(config.tls_ca).c_str(),
                                                   failure.out()));
      }
      if (!authorities_) throw unusable("tls_ca: " + failure.message());
    }
  }
  Sender(const Sender&) = delete;
  Sender& operator=(const Sender&) = delete;
  ~Sender() { stop(); }

  void start() {
    // Before any alert can be proposed.
    report_progress();
    thread_ = std::thread([this] { run(); });
    pthread_setname_np(thread_.native_handle(), "webhook");
  }

  void stop() {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
      g_cancellable_cancel(cancellable_.get());
    }
    wake_.notify_one();
    if (thread_.joinable()) thread_.join();
  }

 private:
  void run() {
    const Owned<GMainContext> main_context(g_main_context_new());
    g_main_context_push_thread_default(main_context.get());
    for (std::chrono::milliseconds pause = 0ms; wait(pause);) {
      try {
        pause = step();
      } catch (const std::exception& error) {
        log_warning(fmt::format("webhook {}: {}", config_.name, error.what()));
        pause = kLongestRetry;
      }
      while (g_main_context_iteration(main_context.get(), FALSE)) {
      }
    }
    g_main_context_pop_thread_default(main_context.get());
  }

  /// False when it is time to stop.
  bool wait(std::chrono::milliseconds pause) {
    std::unique_lock lock(mutex_);
    if (wake_.wait_for(lock, pause, [this] { return stopping_; })) return false;
    g_cancellable_reset(cancellable_.get());
    return true;
  }

  /// Tries the next event, if there is one. Returns how long to wait.
  std::chrono::milliseconds step() {
    if (!context_.log.ready() || !context_.log.leader()) return kPollInterval;
    v1::AlertEvent event;
    std::int64_t key = 0;
    {
      const auto snapshot = context_.store.read();
      Rows row = snapshot->query(
          "SELECT key, event FROM alert_events "
          "WHERE key > max(?, (SELECT sent FROM webhooks WHERE name = ?)) ORDER BY key LIMIT 1",
          sent_, config_.name);
      if (!row.next()) return kPollInterval;
      key = row.integer(0);
      event = parse_stored<v1::AlertEvent>(row.bytes(1));
    }

    std::string problem = "it is more than a day old";
    if (now_ns() - to_ns(event.time()) < kMaxAgeNs) {
      const int status = post(event, problem);
      const bool refused = status == SOUP_STATUS_BAD_REQUEST ||
                           status == SOUP_STATUS_REQUEST_ENTITY_TOO_LARGE ||
                           status == SOUP_STATUS_UNPROCESSABLE_ENTITY;
      if (SOUP_STATUS_IS_SUCCESSFUL(status)) {
        problem.clear();
      } else if (!refused || ++refusals_ < kMaxRefusals) {
        return retry(problem);
      }
    }
    if (!problem.empty()) {
      log_warning(fmt::format("webhook {}: gave up on event {}: {}", config_.name, event.event_id(),
                              problem));
    } else if (retry_ > 0ms) {
      log_info(fmt::format("webhook {}: delivering again", config_.name));
    }
    retry_ = 0ms;
    refusals_ = 0;
    sent_ = key;
    report_progress();
    return 0ms;
  }

  std::chrono::milliseconds retry(const std::string& problem) {
    if (retry_ == 0ms)
      log_warning(fmt::format("webhook {}: {}; trying again", config_.name, problem));
    return retry_ = std::clamp(2 * retry_, kFirstRetry, kLongestRetry);
  }

  /// Returns the HTTP status, or 0, and puts it into words.
  int post(const v1::AlertEvent& event, std::string& problem) {
    const Owned<SoupSession> session(soup_session_new_with_options(
        "timeout", kTimeoutSeconds, "user-agent", "suavityd/" SUAVITY_VERSION, "proxy-resolver",
        nullptr, nullptr));
    if (authorities_) soup_session_set_tls_database(session.get(), authorities_.get());
    const Owned<SoupMessage> message(soup_message_new(SOUP_METHOD_POST, config_.url.c_str()));
    // A redirection would take the token elsewhere, and turn the POST into a GET.
    soup_message_add_flags(message.get(), SOUP_MESSAGE_NO_REDIRECT);
    soup_message_disable_feature(message.get(), SOUP_TYPE_AUTH_MANAGER);
    SoupMessageHeaders* headers = soup_message_get_request_headers(message.get());
    soup_message_headers_replace(headers, "Idempotency-Key", event.event_id().c_str());
    if (!authorization_.empty()) {
      soup_message_headers_replace(headers, "Authorization", authorization_.c_str());
    }
    const std::string json = proto::to_json(event);
    const Owned<GBytes> body(g_bytes_new(json.data(), json.size()));
    soup_message_set_request_body_from_bytes(message.get(), "application/json", body.get());

    Failure failure;
    const Owned<GInputStream> answer(
        soup_session_send(session.get(), message.get(), cancellable_.get(), failure.out()));
    if (!answer) {
      problem = failure.message();
      return 0;
    }
    // The answer's body is of no use, and may have no end.
    g_cancellable_cancel(cancellable_.get());
    g_input_stream_close(answer.get(), cancellable_.get(), nullptr);
    const int status = soup_message_get_status(message.get());
    problem = fmt::format("the answer was HTTP {}", status);
    return status;
  }

  void report_progress() {
    std::string payload;
    put_string(payload, config_.name);
    put_varint(payload, sent_);
    context_.log.append({.kind = "webhook.progress", .payload = std::move(payload)});
  }

  Context& context_;
  const WebhookConfig& config_;
  std::string authorization_;
  Owned<GTlsDatabase> authorities_;

  // Only for the thread.
  /// Ahead of the table while the progress is on its way through the log.
  std::int64_t sent_ = 0;
  std::chrono::milliseconds retry_ = 0ms;
  int refusals_ = 0;

  const Owned<GCancellable> cancellable_{g_cancellable_new()};
  std::mutex mutex_;
  std::condition_variable wake_;
  bool stopping_ = false;
  std::thread thread_;
};

class Webhooks final : public Module {
 public:
  explicit Webhooks(Context& context) {
    context.writer.add_kind("webhook.progress", apply_progress);
    for (const WebhookConfig& config : context.config.webhooks)
      senders_.emplace_back(context, config);
  }

  void start() override {
    for (Sender& sender : senders_) sender.start();
  }

  void stop() override {
    for (Sender& sender : senders_) sender.stop();
  }

 private:
  std::list<Sender> senders_;
};

}  // namespace

std::unique_ptr<Module> make_webhooks(Context& context) {
  return std::make_unique<Webhooks>(context);
}

}  // namespace suavity::daemon
