#include <gtest/gtest.h>

#include <cstdlib>
#include <new>

#include "tests/core/test_machines.h"

namespace {
thread_local std::size_t allocations = 0;
}

void* operator new(std::size_t size) {
  ++allocations;
  if (void* memory = std::malloc(size)) return memory;
  throw std::bad_alloc();
}
void* operator new(std::size_t size, const std::nothrow_t&) noexcept { return std::malloc(size); }
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

namespace suavity::test {
namespace {

TEST(Analyser, AllocatesNothingBetweenReadings) {
  const Sound knocks = with_noise(play(random_knocker(1, 0.1, 4), 8), 10);
  const Sound hum = with_noise(tone([](double) { return 300.0; }, {1, 0.5}, 8), 10);
  const Sound day = joined(joined(joined(knocks, white_noise(3, 1)), hum), knocks);
  Settings settings;
  settings.interval = kLongestInterval;
  Analyser analyser(settings, kRateHz);
  const std::size_t at_start = allocations;
  // The first round fills the tables that the whole process shares.
  analyser.push(day);
  const std::size_t before = allocations;
  analyser.push(day);
  analyser.skip(100);
  analyser.push(day);
  EXPECT_EQ(allocations, before);
  EXPECT_GT(at_start, 0);
}

}  // namespace
}  // namespace suavity::test
