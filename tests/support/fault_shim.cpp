// Preloaded into a program, this steps its wall clock and fails its disk on a test's orders.
//
// SUAVITY_FAULT_ORDERS names a file that holds `Orders`, which the test may change at any moment.
// SUAVITY_FAULT_DISK is the folder whose files fail.

#include <dlfcn.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstdarg>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <string_view>

// The C library's own function of that name.
#define REAL(name)                                                                         \
  [] {                                                                                     \
    static const auto real = reinterpret_cast<decltype(&::name)>(dlsym(RTLD_NEXT, #name)); \
    return real;                                                                           \
  }()

namespace {

struct Orders {
  std::atomic<std::int64_t> clock_offset_seconds;
  /// The errno of each kind of operation, or 0.
  std::atomic<std::int64_t> read_error;
  std::atomic<std::int64_t> write_error;
  std::atomic<std::int64_t> sync_error;
};

constexpr std::int64_t kSecondNs = 1'000'000'000;
/// A deadline beyond this is by the wall clock, since no computer has been up for 31 years.
constexpr std::int64_t kWallClockSeconds = 1'000'000'000;
/// How soon a wait notices a step.
constexpr std::int64_t kSliceNs = kSecondNs / 4;

Orders no_orders;
const Orders* orders = &no_orders;
std::string_view disk;

[[gnu::constructor]] void take_orders() {
  const char* const path = std::getenv("SUAVITY_FAULT_ORDERS");
  const char* const folder = std::getenv("SUAVITY_FAULT_DISK");
  if (path == nullptr || folder == nullptr) std::abort();
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  const void* const memory = mmap(nullptr, sizeof(Orders), PROT_READ, MAP_SHARED, file, 0);
  if (memory == MAP_FAILED) std::abort();
  close(file);
  disk = folder;
  orders = static_cast<const Orders*>(memory);
}

bool fails(int file, std::int64_t error) {
  if (error == 0) return false;
  std::array<char, 32> link{};
  std::snprintf(link.data(), link.size(), "/proc/self/fd/%d", file);
  std::array<char, 1024> path{};
  if (readlink(link.data(), path.data(), path.size() - 1) < 0) return false;
  if (!std::string_view(path.data()).starts_with(disk)) return false;
  errno = static_cast<int>(error);
  return true;
}

std::int64_t to_ns(const timespec& time) {
  return std::min<std::int64_t>(time.tv_sec, 8 * kWallClockSeconds) * kSecondNs + time.tv_nsec;
}

/// How long it is until a deadline by the stepped clock.
std::int64_t ns_until(const timespec& deadline) {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return to_ns(deadline) - to_ns(now);
}

/// By the monotonic clock.
timespec end_of_slice(const timespec& deadline) {
  timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  const std::int64_t end = to_ns(now) + std::clamp<std::int64_t>(ns_until(deadline), 0, kSliceNs);
  return {.tv_sec = end / kSecondNs, .tv_nsec = end % kSecondNs};
}

/// Counts a condition's signals, so that none is missed between two slices.
std::atomic<unsigned>& signals_of(const pthread_cond_t* condition) {
  static std::array<std::atomic<unsigned>, 65521> counts;
  return counts.at(reinterpret_cast<std::uintptr_t>(condition) % counts.size());
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
#pragma GCC visibility push(default)
extern "C" {

int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const int result = REAL(clock_gettime)(clock, time);
  if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE) {
    time->tv_sec += orders->clock_offset_seconds;
  }
  return result;
}

int gettimeofday(timeval* time, void*) noexcept {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  *time = {.tv_sec = now.tv_sec, .tv_usec = now.tv_nsec / 1000};
  return 0;
}

time_t time(time_t* copy) noexcept {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return copy != nullptr ? *copy = now.tv_sec : now.tv_sec;
}

// The kernel ends a wait when the wall clock reaches its deadline, so a step back makes it longer.

int pthread_cond_signal(pthread_cond_t* condition) noexcept {
  ++signals_of(condition);
  return REAL(pthread_cond_signal)(condition);
}

int pthread_cond_broadcast(pthread_cond_t* condition) noexcept {
  ++signals_of(condition);
  return REAL(pthread_cond_broadcast)(condition);
}

int pthread_cond_timedwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                           const timespec* deadline) {
  if (deadline->tv_sec < kWallClockSeconds) {
    return REAL(pthread_cond_timedwait)(condition, mutex, deadline);
  }
  for (const unsigned signals = signals_of(condition); signals == signals_of(condition);) {
    const timespec end = end_of_slice(*deadline);
    const int result = pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &end);
    if (result != ETIMEDOUT || ns_until(*deadline) <= 0) return result;
  }
  return 0;
}

/// Abseil, and so gRPC, waits with a futex of its own.
long syscall(long number, ...) noexcept {
  std::array<long, 6> words{};
  va_list arguments;
  va_start(arguments, number);
  for (long& word : words) word = va_arg(arguments, long);
  va_end(arguments);
  const auto [a, operation, c, timeout, e, f] = words;
  if (number != SYS_futex || (operation & FUTEX_CLOCK_REALTIME) == 0 || timeout == 0) {
    return REAL(syscall)(number, a, operation, c, timeout, e, f);
  }
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const timespec& deadline = *reinterpret_cast<const timespec*>(timeout);
  for (;;) {
    const timespec end = end_of_slice(deadline);
    const long result = REAL(syscall)(number, a, operation & ~FUTEX_CLOCK_REALTIME, c, &end, e, f);
    if (result == 0 || errno != ETIMEDOUT || ns_until(deadline) <= 0) return result;
  }
}

ssize_t read(int file, void* data, size_t size) {
  return fails(file, orders->read_error) ? -1 : REAL(read)(file, data, size);
}

ssize_t pread64(int file, void* data, size_t size, off64_t offset) {
  return fails(file, orders->read_error) ? -1 : REAL(pread64)(file, data, size, offset);
}

ssize_t write(int file, const void* data, size_t size) {
  return fails(file, orders->write_error) ? -1 : REAL(write)(file, data, size);
}

ssize_t pwrite64(int file, const void* data, size_t size, off64_t offset) {
  return fails(file, orders->write_error) ? -1 : REAL(pwrite64)(file, data, size, offset);
}

int fsync(int file) { return fails(file, orders->sync_error) ? -1 : REAL(fsync)(file); }

int fdatasync(int file) { return fails(file, orders->sync_error) ? -1 : REAL(fdatasync)(file); }
}
#pragma GCC visibility pop
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
