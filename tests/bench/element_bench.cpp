// How long the element holds each buffer of a live stream, and how often it allocates.

#include <benchmark/benchmark.h>
#include <gst/check/gstharness.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <vector>

#include "suavity/synth/synthesiser.h"

namespace {
thread_local std::int64_t allocations = 0;
}

// GLib and C++ both allocate through these.
extern "C" {
void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);

void* malloc(std::size_t size) {
  ++allocations;
  return __libc_malloc(size);
}
void* calloc(std::size_t nmemb, std::size_t size) {
  ++allocations;
  return __libc_calloc(nmemb, size);
}
}

namespace {

constexpr int kRateHz = 48000;
constexpr int kSeconds = 600;

/// The machine stops for 5 s of each minute, so that finding it again is measured too.
void hold(benchmark::State& state, const char* machine, double speed, int frames) {
  suavity::Synthesiser synthesiser(suavity::machine_named(machine).value(), kRateHz);
  GstHarness* harness = gst_harness_new("suavity");
  gst_harness_set_src_caps_str(harness,
                               "audio/x-raw,format=F32LE,layout=interleaved,channels=1,rate=48000");
  gst_harness_set_drop_buffers(harness, TRUE);

  std::vector<float> sound(frames);
  std::vector<double> held_ms;
  std::int64_t allocating = 0;
  for (const auto _ : state) {
    for (std::int64_t at = 0; at < std::int64_t{kSeconds} * kRateHz; at += frames) {
      const bool stopped = at / kRateHz % 60 >= 55;
      synthesiser.set_controls({.speed = stopped ? 0 : speed, .jitter = 0.005, .noise = 0.18});
      synthesiser.render(sound);
      GstBuffer* buffer = gst_buffer_new_memdup(sound.data(), sound.size() * sizeof(float));
      GST_BUFFER_PTS(buffer) = at * GST_SECOND / kRateHz;

      const std::int64_t before = allocations;
      const auto start = std::chrono::steady_clock::now();
      if (gst_harness_push(harness, buffer) != GST_FLOW_OK) state.SkipWithError("not taken");
      const std::chrono::duration<double, std::milli> held =
          std::chrono::steady_clock::now() - start;
      allocating += allocations != before && at % kRateHz != 0 ? 1 : 0;
      held_ms.push_back(held.count());
    }
  }
  gst_harness_teardown(harness);

  std::ranges::sort(held_ms);
  state.counters["median_ms"] = held_ms[held_ms.size() / 2];
  state.counters["p99.9_ms"] = held_ms[held_ms.size() * 999 / 1000];
  state.counters["longest_ms"] = held_ms.back();
  // Those that start a second also carry a reading.
  state.counters["other_buffers_that_allocate"] = static_cast<double>(allocating);
}

BENCHMARK_CAPTURE(hold, 80ms_cycle_in_1ms_buffers, "piston-compressor", 1, 48)->Iterations(1);
BENCHMARK_CAPTURE(hold, 80ms_cycle_in_20ms_buffers, "piston-compressor", 1, 960)->Iterations(1);
BENCHMARK_CAPTURE(hold, 20ms_cycle_in_20ms_buffers, "piston-compressor", 4, 960)->Iterations(1);
BENCHMARK_CAPTURE(hold, 1s_cycle_in_20ms_buffers, "piston-compressor", 0.08, 960)->Iterations(1);
BENCHMARK_CAPTURE(hold, tone_in_20ms_buffers, "screw-compressor", 1, 960)->Iterations(1);
BENCHMARK_CAPTURE(hold, 80ms_cycle_in_500ms_buffers, "piston-compressor", 1, 24000)->Iterations(1);

}  // namespace

int main(int argc, char** argv) {
  gst_init(nullptr, nullptr);
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
