#include "daemon/api/call.h"

#include <utility>

#include "daemon/store/sqlite.h"
#include "daemon/support/bytes.h"

namespace suavity::daemon {
namespace {

constexpr std::chrono::seconds kRequestTimeout{30};

Status status_of_current_exception() {
  try {
    throw;
  } catch (const Error& error) {
    return error.status();
  } catch (const StoreError& error) {
    return {error.damaged() ? Code::kDataLoss : Code::kUnavailable,
            std::string("the store failed: ") + error.what()};
  } catch (const FormatError& error) {
    return {Code::kDataLoss, std::string("the store is damaged: ") + error.what()};
  } catch (const std::exception& error) {
    return {Code::kInternal, error.what()};
  }
}

}  // namespace

void Call::start() {
  post([this] {
    begin_();
    read();
  });
}

void Call::received(std::string request, Where where) {
  awaits_request_ = false;
  post(
      [this, request = std::move(request)]() mutable {
        reading_ = false;
        if (!finishing_) handler_->on_request(std::move(request));
      },
      where);
}

void Call::received_all() {
  // reading_ stays set, since there is no more to ask for.
  post([this] {
    if (!finishing_) handler_->on_requests_end();
  });
}

void Call::sent(Where where) {
  post(
      [this] {
        writing_ = !outbox_.empty();
        if (writing_) {
          transport_->write(std::move(outbox_.front()));
          outbox_.pop_front();
        }
        if (!finishing_) {
          handler_->on_sent();
        } else if (!writing_) {
          end({});
        }
      },
      where);
}

void Call::cancel(Status status) {
  post([this, status = std::move(status)] { end(status); });
}

void Call::tick() {
  if (!awaits_request_) {
    if (ticks_) {
      post([this] {
        if (!finishing_) handler_->on_tick();
      });
    }
  } else if (SteadyClock::now() - opened_ > kRequestTimeout) {
    cancel({Code::kDeadlineExceeded, "no request came within 30 s of the call's start"});
  }
}

void Call::read() {
  if (reading_ || finishing_) return;
  reading_ = true;
  transport_->read();
}

void Call::send(std::string message) {
  if (finishing_) return;
  if (writing_) {
    outbox_.push_back(std::move(message));
  } else {
    writing_ = true;
    transport_->write(std::move(message));
  }
}

void Call::finish() {
  finishing_ = true;
  if (!writing_) end({});
}

void Call::end(const Status& status) {
  if (ended_.exchange(true)) return;
  finishing_ = true;
  outbox_.clear();
  // First, so that a client which sees the end finds its place free again.
  if (on_end_) on_end_();
  std::exchange(transport_, nullptr)->finish(status);
}

void Call::offload(Workers& workers, std::function<Task()> work) {
  workers.post([self = shared_from_this(), work = std::move(work)] {
    if (self->ended_) return;
    try {
      self->post(work());
    } catch (...) {
      self->cancel(status_of_current_exception());
    }
  });
}

void Call::post(Task task, Where where) {
  if (ended_) return;
  {
    const std::lock_guard lock(mutex_);
    tasks_.push_back(std::move(task));
    if (std::exchange(draining_, true)) return;
  }
  if (where == Where::kHere) return shared_from_this()->drain();
  strands_.post([self = shared_from_this()] { self->drain(); });
}

void Call::drain() {
  std::vector<Task> tasks;
  {
    const std::lock_guard lock(mutex_);
    tasks.swap(tasks_);
  }
  for (const Task& task : tasks) {
    if (ended_) break;
    try {
      task();
    } catch (...) {
      end(status_of_current_exception());
    }
  }
  // Not in end(), which the Handler itself may have called.
  if (ended_) handler_.reset();
  {
    const std::lock_guard lock(mutex_);
    draining_ = !tasks_.empty();
    if (!draining_) return;
  }
  // To the back of the queue, so that a busy call cannot keep a thread to itself.
  strands_.post([self = shared_from_this()] { self->drain(); });
}

}  // namespace suavity::daemon
