// An endless HTTP body, read as a file would be.

#include <fmt/core.h>
#include <libsoup/soup.h>

#include <stdexcept>
#include <utility>

#include "cli/audio/decoder.h"
#include "cli/audio/pipelines.h"
#include "cli/listen/capture.h"
#include "cli/listen/transports/trust.h"
#include "common/text.h"

namespace suavity::cli {
namespace {

using gst::Owned;

/// The samples that a media type such as audio/basic or audio/L16;rate=16000 stands for.
std::optional<PcmFormat> bare_format(SoupMessageHeaders* headers) {
  GHashTable* table = nullptr;
  const char* given = soup_message_headers_get_content_type(headers, &table);
  if (given == nullptr) return std::nullopt;
  const std::unique_ptr<GHashTable, decltype(&g_hash_table_unref)> parameters(table,
                                                                              g_hash_table_unref);
  const std::string type = common::lower_case(given);
  if (!type.starts_with("audio/")) return std::nullopt;
  std::string encoding = type.substr(6);
  if (encoding == "basic" || mentions(encoding, {"ulaw", "g.711u", "g711u", "g.711mu"}))
    encoding = "pcmu";
  if (mentions(encoding, {"alaw", "g.711a", "g711a"})) encoding = "pcma";
  const bool g711 = encoding == "pcmu" || encoding == "pcma";
  if (!g711 && encoding != "l8" && encoding != "l16" && encoding != "l24") return std::nullopt;

  const auto parameter = [&](const char* name, const char* otherwise) {
    const auto* value = static_cast<const char*>(g_hash_table_lookup(table, name));
    return value != nullptr ? value : otherwise;
  };
  try {
    return parse_rtp_format(fmt::format("{}/{}/{}", encoding, parameter("rate", g711 ? "8000" : ""),
                                        parameter("channels", "1")))
        .pcm;
  } catch (const std::invalid_argument&) {
    throw std::runtime_error(fmt::format(
        "it sends {} without a usable rate or number of channels; give them with --format", type));
  }
}

class Request {
 public:
  Request(const Microphone& microphone, Feed& feed, const std::stop_token& stop)
      : microphone_(microphone),
        feed_(feed),
        cancellation_(stop),
        trust_(microphone),
        session_(soup_session_new_with_options("timeout", kNetworkTimeoutSeconds, "user-agent",
                                               "suavity", nullptr)),
        message_(soup_message_new("GET", microphone.location.c_str())) {
    if (!message_) throw std::runtime_error("its address cannot be read as a URL");
    if (trust_.authorities() != nullptr) {
      soup_session_set_tls_database(session_.get(), trust_.authorities());
    }
    soup_session_add_feature_by_type(session_.get(), SOUP_TYPE_COOKIE_JAR);
    host_ = host();
    g_signal_connect(message_.get(), "authenticate", G_CALLBACK(log_in), this);
    g_signal_connect(message_.get(), "accept-certificate", G_CALLBACK(accept), this);
  }

  void run() {
    GError* error = nullptr;
    const Object<GInputStream> body(
        soup_session_send(session_.get(), message_.get(), cancellation_.get(), &error));
    if (!body) fail("it does not answer", error);
    const SoupStatus status = soup_message_get_status(message_.get());
    if (status == SOUP_STATUS_UNAUTHORIZED || (status == SOUP_STATUS_FORBIDDEN && logged_in_)) {
      return feed_.fail({logged_in_ ? kWrongLogin : "it asks for a user and password", true});
    }
    if (!SOUP_STATUS_IS_SUCCESSFUL(status)) {
      throw std::runtime_error(fmt::format("it answers {} ({})", soup_status_get_phrase(status),
                                           static_cast<int>(status)));
    }
    read(body.get());
  }

 private:
  [[noreturn]] static void fail(std::string_view what, GError* error) {
    const Owned<GError> owned(error);
    throw std::runtime_error(fmt::format("{}: {}", what, error->message));
  }

  std::string host() const { return g_uri_get_host(soup_message_get_uri(message_.get())); }

  /// Once, and not to where a redirection has led.
  static gboolean log_in(SoupMessage*, SoupAuth* auth, gboolean retrying, Request* self) noexcept {
    const Microphone& microphone = self->microphone_;
    if (retrying || microphone.user.empty() || soup_auth_is_for_proxy(auth) ||
        self->host() != self->host_) {
      return FALSE;
    }
    self->logged_in_ = true;
    soup_auth_authenticate(auth, microphone.user.c_str(), microphone.password.c_str());
    return FALSE;
  }

  static gboolean accept(SoupMessage*, GTlsCertificate* certificate, GTlsCertificateFlags faults,
                         Request* self) noexcept {
    const auto refusal = self->trust_.refusal(certificate, faults);
    if (refusal) self->feed_.fail({*refusal});
    return gboolean{!refusal};
  }

  void read(GInputStream* body) {
    SoupMessageHeaders* headers = soup_message_get_response_headers(message_.get());
    if (const char* type = soup_message_headers_get_content_type(headers, nullptr);
        type != nullptr && common::lower_case(type).starts_with("multipart/")) {
      hang_up();
      // With --format, each boundary would be heard as a knock.
      throw std::runtime_error(
          "it sends multipart content, which is not read; ask for httptype=singlepart, or use "
          "RTSP");
    }
    FormatHints hints;
    if (microphone_.format) {
      hints.forced = microphone_.format->pcm;
    } else {
      hints.bare = bare_format(headers);
    }
    ByteSource source([&](std::span<char> room) -> std::size_t {
      GError* error = nullptr;
      const gssize count =
          g_input_stream_read(body, room.data(), room.size(), cancellation_.get(), &error);
      if (count < 0) fail("the stream broke off", error);
      return count;
    });
    try {
      decode_stream(source, hints,
                    [this](const AudioBlock& block) { feed_.push(block, {monotonic_now()}); });
    } catch (const std::runtime_error& error) {
      hang_up();
      if (!std::string_view(error.what()).starts_with("not audio")) throw;
      const char* type = soup_message_headers_get_content_type(headers, nullptr);
      throw std::runtime_error(fmt::format(
          "what it sends is not sound{}; for samples without a header, give --format",
          type != nullptr ? fmt::format(" (it calls it {})", common::quote(type)) : ""));
    }
    hang_up();
  }

  /// Closing the body would otherwise read it to an end that never comes.
  void hang_up() { soup_session_abort(session_.get()); }

  const Microphone& microphone_;
  Feed& feed_;
  const Cancellation cancellation_;
  const Trust trust_;
  const Object<SoupSession> session_;
  const Object<SoupMessage> message_;
  std::string host_;
  bool logged_in_ = false;
};

}  // namespace

void capture_http(const Microphone& microphone, Feed& feed, const std::stop_token& stop) {
  // The session leaves work in its thread's main context, which nobody would run if it were the
  // program's.
  const std::unique_ptr<GMainContext, void (*)(GMainContext*)> context(
      g_main_context_new(), [](GMainContext* own) {
        while (g_main_context_iteration(own, FALSE)) continue;
        g_main_context_pop_thread_default(own);
        g_main_context_unref(own);
      });
  g_main_context_push_thread_default(context.get());
  Request(microphone, feed, stop).run();
}

}  // namespace suavity::cli
