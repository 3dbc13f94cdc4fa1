#include "daemon/outputs/receivers.h"

#include <fmt/format.h>

#include <future>
#include <set>
#include <vector>

#include "daemon/outputs/notice.h"
#include "daemon/support/text.h"
#include "suavity/v1/output.pb.h"

namespace suavity::daemon {
namespace {

bool answers_to(std::string_view section, std::string_view name) {
  return name.empty() || section == name || section.substr(section.find(' ') + 1) == name;
}

Error no_such_receiver(const std::list<Delivery>& deliveries, const std::string& name) {
  std::set<std::string> sections;
  for (const Delivery& delivery : deliveries) sections.insert(delivery.receiver().section);
  if (sections.empty()) {
    return {Code::kNotFound,
            "the daemon has no receivers; add a [webhook NAME], [email NAME] or [mqtt] section to "
            "its configuration, and restart it"};
  }
  return {Code::kNotFound, common::valid_utf8(fmt::format("there is no receiver {}; there is: {}",
                                                          quote(name), fmt::join(sections, ", ")))};
}

}  // namespace

Receivers::Receivers(Context& context) : context_(context) {
  Delivery::add_kind(context.writer);
  context.api.command<v1::TestReceiverRequest>(
      "/suavity.v1.OutputService/TestReceiver", Role::kAdmin,
      [this](const Caller&, const auto& request) { return test(request.name()); });
}

void Receivers::start() {
  for (Delivery& delivery : deliveries_) delivery.start();
}

void Receivers::stop() {
  stopping_.request_stop();
  for (Delivery& delivery : deliveries_) delivery.stop();
}

std::string Receivers::test(const std::string& name) {
  const std::unique_lock turn(testing_, std::try_to_lock);
  if (!turn) {
    throw Error(Code::kResourceExhausted, "another test is under way; try again in a minute");
  }
  v1::TestReceiverResponse response;
  std::vector<std::future<Attempt>> attempts;
  for (const Delivery& delivery : deliveries_) {
    const Receiver& receiver = delivery.receiver();
    if (!answers_to(receiver.section, name)) continue;
    response.add_results()->set_receiver(common::valid_utf8(receiver.part));
    attempts.push_back(std::async(std::launch::async, [&receiver, stop = stopping_.get_token()] {
      const v1::AlertEvent event = test_event(receiver.source_prefix);
      return receiver.send({&event, 1}, stop);
    }));
  }
  if (attempts.empty()) throw no_such_receiver(deliveries_, name);
  for (int index = 0; index < response.results_size(); ++index) {
    response.mutable_results(index)->set_problem(common::valid_utf8(attempts[index].get().problem));
  }
  return response.SerializeAsString();
}

}  // namespace suavity::daemon
