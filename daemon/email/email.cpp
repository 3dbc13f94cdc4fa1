#include "daemon/email/email.h"

#include <fmt/core.h>

#include "daemon/email/message.h"
#include "daemon/email/pace.h"
#include "daemon/email/smtp.h"

namespace suavity::daemon {

void add_email(const Config& config, const Feed& feed, Receivers& receivers) {
  for (const EmailConfig& email : config.outputs.emails) {
    const std::string section = "email " + email.name;
    const Smtp smtp(section, email);
    for (const std::string& to : email.to) {
      auto send = [&, smtp](Events events, const std::stop_token& stop) {
        return smtp.send(to, compose_mail(events, email, feed, config.outputs.public_url), stop);
      };
      auto admit = [pace = Pace(email.interval)](Events events) mutable {
        return pace.admit(events, SteadyClock::now());
      };
      receivers.add({.section = section,
                     .part = email.to.size() == 1 ? section : fmt::format("{} {}", section, to),
                     .key = fmt::format("{}\n{}", section, to),
                     .source_prefix = email.source_prefix,
                     .send = std::move(send),
                     .max_events = Pace::kMaxEvents,
                     .admit = std::move(admit),
                     .longest_wait = email.interval});
    }
  }
}

}  // namespace suavity::daemon
