#include "gst-plugin/ticker.h"

#include <pthread.h>

#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

namespace suavity::gst {
namespace {

/// Lock order: thread_mutex, then mutex.
struct Shared {
  std::mutex thread_mutex;
  std::thread thread;

  std::mutex mutex;
  std::condition_variable emptied;
  std::vector<const std::function<void()>*> ticks;
};

/// Never destroyed: a program may exit while its pipeline plays.
Shared& shared() {
  static auto* const instance = new Shared;
  return *instance;
}

void run() {
  pthread_setname_np(pthread_self(), "suavity-ticker");
  std::unique_lock lock(shared().mutex);
  while (!shared().emptied.wait_for(lock, Ticker::kPeriod, [] { return shared().ticks.empty(); })) {
    for (const auto* tick : shared().ticks) (*tick)();
  }
}

}  // namespace

Ticker::Ticker(std::function<void()> tick) : tick_(std::move(tick)) {
  const std::lock_guard thread_lock(shared().thread_mutex);
  const std::lock_guard lock(shared().mutex);
  if (shared().ticks.empty()) shared().thread = std::thread(run);
  shared().ticks.push_back(&tick_);
}

Ticker::~Ticker() {
  const std::lock_guard thread_lock(shared().thread_mutex);
  std::unique_lock lock(shared().mutex);
  std::erase(shared().ticks, &tick_);
  if (!shared().ticks.empty()) return;
  lock.unlock();
  shared().emptied.notify_one();
  shared().thread.join();
}

}  // namespace suavity::gst
