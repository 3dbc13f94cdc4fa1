// The elements through GStreamer's public interface, as any program would use them.

#include <fmt/core.h>
#include <gmock/gmock.h>
#include <gst/audio/audio.h>
#include <gst/check/gstharness.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <span>

#include "common/times.h"
#include "gst-plugin/handles.h"
#include "suavity/synth/synthesiser.h"
#include "tests/support/support.h"

namespace suavity::gst {
namespace {

using namespace std::chrono_literals;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr int kRate = 48000;
constexpr double kPeriod = 0.08;
/// With it a reading does not depend on when the test runs.
const std::string kDated = "suavity start-time=2026-01-01T00:00:00Z ";

class Plugin : public testing::Environment {
  void SetUp() override {
    gst_init(nullptr, nullptr);
    g_log_set_always_fatal(static_cast<GLogLevelFlags>(G_LOG_LEVEL_CRITICAL | G_LOG_LEVEL_WARNING));
    GstPlugin* plugin = gst_plugin_load_file(SUAVITY_PLUGIN, nullptr);
    ASSERT_NE(plugin, nullptr);
    gst_object_unref(plugin);
  }
};
[[maybe_unused]] const auto* const kPlugin = testing::AddGlobalTestEnvironment(new Plugin);

std::vector<float> machine(double seconds, int rate = kRate,
                           const char* name = "piston-compressor") {
  std::vector<float> samples(static_cast<std::size_t>(seconds * rate));
  Synthesiser synthesiser(*machine_named(name), rate);
  synthesiser.set_controls({.noise = 0.05});
  synthesiser.render(samples);
  return samples;
}

std::string caps(const std::string& format = GST_AUDIO_NE(F32), int rate = kRate,
                 int channels = 1) {
  return fmt::format(
      "audio/x-raw,layout=interleaved,format={},rate={},channels={},channel-mask=(bitmask)0",
      format, rate, channels);
}

/// A bus message's structure. Paths are like "cycle.count".
class Fields {
 public:
  explicit Fields(const GstStructure* fields) : fields_(gst_structure_copy(fields), Release()) {}

  const GValue* find(const std::string& path) const {
    const std::size_t dot = path.find('.');
    const GValue* value = gst_structure_get_value(fields_.get(), path.substr(0, dot).c_str());
    if (value == nullptr || dot == std::string::npos) return value;
    return gst_structure_get_value(gst_value_get_structure(value), path.substr(dot + 1).c_str());
  }
  bool has(const std::string& path) const { return find(path) != nullptr; }
  double number(const std::string& path) const { return g_value_get_double(at(path)); }
  guint64 count(const std::string& path) const { return g_value_get_uint64(at(path)); }
  std::string text(const std::string& path) const { return g_value_get_string(at(path)); }
  std::string all() const { return Owned<gchar>(gst_structure_to_string(fields_.get())).get(); }

 private:
  const GValue* at(const std::string& path) const {
    if (!has(path)) throw std::out_of_range(path + " is not in " + all());
    return find(path);
  }

  std::shared_ptr<GstStructure> fields_;
};

/// One `suavity` element between two pads of the test's.
class Bench {
 public:
  enum Liveness { kFile, kLive };

  explicit Bench(const std::string& description = kDated, Liveness liveness = kFile)
      : element_(gst_parse_launch(description.c_str(), nullptr)), bus_(gst_bus_new()) {
    gst_object_ref_sink(element_.get());
    gst_element_set_bus(element_.get(), bus_.get());
    harness_ = gst_harness_new_with_element(element_.get(), "sink", "src");
    gst_harness_set_live(harness_, liveness == kLive);
    gst_harness_set_drop_buffers(harness_, TRUE);
    gst_harness_set_src_caps_str(harness_, caps().c_str());
  }
  ~Bench() {
    gst_harness_teardown(harness_);
    gst_element_set_state(element_.get(), GST_STATE_NULL);
    gst_bus_set_flushing(bus_.get(), TRUE);
  }

  GstHarness* harness() { return harness_; }
  GstElement* element() { return element_.get(); }

  /// A buffer of mono samples that follows on from the last.
  GstBuffer* buffer(std::span<const float> samples, int rate = kRate) {
    GstBuffer* result = gst_buffer_new_memdup(samples.data(), samples.size_bytes());
    GST_BUFFER_PTS(result) = now;
    now += gst_util_uint64_scale_int(samples.size(), GST_SECOND, rate);
    return result;
  }
  void push(GstBuffer* data) { ASSERT_EQ(gst_harness_push(harness_, data), GST_FLOW_OK); }
  void play(std::span<const float> samples, int rate = kRate) { push(buffer(samples, rate)); }
  void send(GstEvent* event) { ASSERT_TRUE(gst_harness_push_event(harness_, event)); }
  void segment(GstClockTime start) {
    GstSegment part;
    gst_segment_init(&part, GST_FORMAT_TIME);
    part.start = part.time = now = start;
    send(gst_event_new_segment(&part));
  }

  const std::vector<Fields>& readings() {
    while (const Owned<GstMessage> message{gst_bus_pop(bus_.get())}) {
      if (gst_message_has_name(message.get(), "suavity")) {
        readings_.emplace_back(gst_message_get_structure(message.get()));
      } else if (message->type == GST_MESSAGE_ERROR || message->type == GST_MESSAGE_WARNING) {
        GError* error = nullptr;
        gst_structure_get(gst_message_get_structure(message.get()), "gerror", G_TYPE_ERROR, &error,
                          nullptr);
        complaints_.emplace_back(Owned<GError>(error)->message);
      }
    }
    return readings_;
  }
  std::vector<Fields> finish() {
    send(gst_event_new_eos());
    readings();
    return std::exchange(readings_, {});
  }
  const std::vector<std::string>& complaints() {
    readings();
    return complaints_;
  }
  Fields property(const char* name) {
    GstStructure* fields = nullptr;
    g_object_get(element(), name, &fields, nullptr);
    return Fields(Owned<GstStructure>(fields).get());
  }

  /// The next buffer's timestamp.
  GstClockTime now = 0;

 private:
  Owned<GstElement> element_;
  Owned<GstBus> bus_;
  GstHarness* harness_;
  std::vector<Fields> readings_;
  std::vector<std::string> complaints_;
};

template <typename Get>
auto column(const std::vector<Fields>& readings, Get get, const std::string& path) {
  std::vector<std::invoke_result_t<Get, Fields, std::string>> values;
  values.reserve(readings.size());
  for (const Fields& reading : readings) values.push_back((reading.*get)(path));
  return values;
}

std::vector<double> stream_seconds(const std::vector<Fields>& readings) {
  std::vector<double> seconds;
  for (const guint64 time : column(readings, &Fields::count, "stream_time")) {
    seconds.push_back(static_cast<double>(time) / GST_SECOND);
  }
  return seconds;
}

std::string all_of(const std::vector<Fields>& readings) {
  std::string text;
  for (const Fields& reading : readings) text += reading.all() + "\n";
  return text;
}

void expect_locked(const Fields& reading, double period = kPeriod) {
  ASSERT_EQ(reading.text("state"), "RUNNING");
  EXPECT_NEAR(reading.number("cycle.period_seconds"), period, period * 0.002);
}

class EveryFormat : public testing::TestWithParam<const char*> {};

TEST_P(EveryFormat, PassesUntouchedAndReadsTheSameHoweverItIsCut) {
  // GStreamer packs the samples, with the machine on the last of three channels.
  const GstAudioFormatInfo* format =
      gst_audio_format_get_info(gst_audio_format_from_string(GetParam()));
  const std::vector<float> sound = machine(2.5, 16000);
  std::vector<double> real(3 * sound.size());
  std::vector<gint32> whole(real.size());
  for (std::size_t i = 0; i < sound.size(); ++i) {
    real[3 * i + 2] = sound[i];
    whole[3 * i + 2] = static_cast<gint32>(sound[i] * 0x1p31);
  }
  std::string bytes(real.size() * format->width / 8, '\0');
  format->pack_func(
      format, GST_AUDIO_PACK_FLAG_NONE,
      GST_AUDIO_FORMAT_INFO_IS_FLOAT(format) ? static_cast<void*>(real.data()) : whole.data(),
      bytes.data(), static_cast<gint>(real.size()));

  const auto read = [&](std::size_t most_bytes) {
    Bench bench(kDated + "channel=2");
    gst_harness_set_drop_buffers(bench.harness(), FALSE);
    gst_harness_set_src_caps_str(bench.harness(), caps(GetParam(), 16000, 3).c_str());
    std::mt19937 random(1);
    for (std::size_t at = 0, size = 0; at < bytes.size(); at += size) {
      size = std::min(random() % most_bytes + 1, bytes.size() - at);
      GstBuffer* input = gst_buffer_new_memdup(&bytes[at], size);
      const Owned<GstBuffer> output(gst_harness_push_and_pull(bench.harness(), input));
      EXPECT_EQ(output.get(), input);
      EXPECT_EQ(gst_buffer_memcmp(output.get(), 0, &bytes[at], size), 0);
    }
    return bench.finish();
  };
  const std::vector<Fields> readings = read(1 << 30);
  ASSERT_THAT(stream_seconds(readings), ElementsAre(1, 2, 2.5));
  expect_locked(readings.back());
  EXPECT_NEAR(readings.back().number("level_dbfs"), -26, 2);
  EXPECT_EQ(all_of(read(60)), all_of(readings));
  EXPECT_EQ(all_of(read(5000)), all_of(readings));
}

INSTANTIATE_TEST_SUITE_P(Element, EveryFormat,
                         testing::Values("S16LE", "S16BE", "S24LE", "S24BE", "S24_32LE", "S24_32BE",
                                         "S32LE", "S32BE", "F32LE", "F32BE", "F64LE", "F64BE"));

TEST(Element, ReadingsCarryTheSettings) {
  Bench bench(kDated +
              "source-id=hall-2/c3 interval=1500000000 window-cycles=40 rpm=750 scale=euler "
              "tonal-centre=320 picking=all calibration=120");
  bench.play(machine(3));
  const Fields last = bench.finish().at(1);
  expect_locked(last);
  EXPECT_EQ(last.text("source_id"), "hall-2/c3");
  EXPECT_EQ(last.text("time"), "2026-01-01T00:00:03Z");
  EXPECT_EQ(last.text("clock"), "START_TIME");
  EXPECT_EQ(last.count("duration"), 1'500'000'000);
  EXPECT_EQ(last.text("method.scale"), "euler");
  EXPECT_EQ(last.text("method.picking"), "all");
  EXPECT_EQ(last.number("method.rpm"), 750);
  EXPECT_EQ(g_value_get_uint(last.find("method.window_cycles")), 40);
  EXPECT_EQ(last.number("tonal_centre_hz"), 320);
  EXPECT_NEAR(last.number("level_db_spl"), 120 + last.number("level_dbfs"), 0.11);
  EXPECT_EQ(gst_value_array_get_size(last.find("signature.bands_db")), 22);
  EXPECT_FALSE(last.has("detail"));
  EXPECT_TRUE(bench.property("last-reading").has("detail.chords"));
}

TEST(Element, EachScoreComesWithItsUncertainty) {
  Bench bench;
  bench.play(machine(3));
  const std::vector<Fields> readings = bench.finish();
  expect_locked(readings.back());
  for (const char* name : {"uncertainty.rhythmic", "uncertainty.tonal", "uncertainty.harmonic",
                           "uncertainty.overall"}) {
    EXPECT_GE(readings.back().number(name), 0.002) << name;
    EXPECT_LT(readings.back().number(name), 0.05) << name;
  }
  Bench silent;
  silent.play(std::vector<float>(machine(2).size()));
  EXPECT_FALSE(silent.finish().back().has("uncertainty"));
}

TEST(Element, WithoutMessagesTheLastReadingIsStillThere) {
  Bench bench("suavity post-messages=false");
  bench.play(machine(3));
  EXPECT_THAT(bench.finish(), IsEmpty());
  expect_locked(bench.property("last-reading"));
  EXPECT_EQ(bench.property("last-reading").text("source_id"), g_get_host_name());
  EXPECT_EQ(bench.property("stats").count("readings"), 3);
}

TEST(Element, AFlushingSeekReadsLikeAFreshStartAtThatPlace) {
  const std::vector<float> sound = machine(2);
  Bench fresh;
  fresh.segment(30 * GST_SECOND);
  fresh.play(sound);
  const std::vector<Fields> expected = fresh.finish();
  EXPECT_THAT(stream_seconds(expected), ElementsAre(31, 32));

  for (const bool after_eos : {false, true}) {
    Bench bench;
    bench.play(machine(0.9, kRate, "symmetric-engine"));
    if (after_eos) bench.finish();
    bench.send(gst_event_new_flush_start());
    bench.send(gst_event_new_flush_stop(TRUE));
    bench.segment(30 * GST_SECOND);
    bench.play(sound);
    EXPECT_EQ(all_of(bench.finish()), all_of(expected));
  }
}

TEST(Element, ReadsTheSameAfterNull) {
  Bench bench;
  std::string runs[2];
  for (std::string& run : runs) {
    bench.play(machine(2.5));
    run = all_of(bench.finish());
    gst_element_set_state(bench.element(), GST_STATE_NULL);
    gst_element_set_state(bench.element(), GST_STATE_PLAYING);
    bench.send(gst_event_new_stream_start("again"));
    gst_harness_set_src_caps_str(bench.harness(), caps().c_str());
    bench.now = 0;
  }
  EXPECT_THAT(runs[0], HasSubstr("RUNNING"));
  EXPECT_EQ(runs[1], runs[0]);
}

TEST(Element, ANewRateStartsAfreshAndTimeGoesOn) {
  Bench bench;
  bench.play(machine(2.5));
  gst_harness_set_src_caps_str(bench.harness(), caps(GST_AUDIO_NE(F32), 22050).c_str());
  bench.play(machine(3, 22050, "asymmetric-engine"), 22050);
  const std::vector<Fields> readings = bench.finish();
  ASSERT_THAT(stream_seconds(readings), ElementsAre(1, 2, 2.5, 3.5, 4.5, 5.5));
  expect_locked(readings[2]);
  expect_locked(readings[5], 0.109);
}

TEST(Element, ResetAndNewSettingsForgetTheWindow) {
  Bench bench(kDated + "interval=100000000");
  const auto state_after = [&bench](double seconds) {
    bench.play(machine(seconds));
    return bench.readings().back().text("state");
  };
  EXPECT_EQ(state_after(2), "RUNNING");
  g_signal_emit_by_name(bench.element(), "reset");
  EXPECT_EQ(state_after(0.16), "ACQUIRING");
  EXPECT_EQ(state_after(2), "RUNNING");

  g_object_set(bench.element(), "scale", "no-such-scale", nullptr);
  EXPECT_EQ(state_after(0.16), "RUNNING");
  EXPECT_THAT(bench.complaints(), ElementsAre(HasSubstr("no-such-scale")));
  g_object_set(bench.element(), "scale", "euler", nullptr);
  EXPECT_EQ(state_after(0.16), "ACQUIRING");
  EXPECT_EQ(bench.readings().back().text("method.scale"), "euler");
}

/// Plays 4 s in buffers of 1 ms. `alter` may change each, or return false to lose it.
std::vector<Fields> play_packets(const std::function<bool(Bench&, int, GstBuffer*)>& alter) {
  Bench bench;
  const std::vector<float> sound = machine(4);
  for (int i = 0; i < 4000; ++i) {
    Owned<GstBuffer> packet(bench.buffer(std::span(sound).subspan(48 * i, 48)));
    if (alter(bench, i, packet.get())) bench.push(packet.release());
  }
  return bench.finish();
}

TEST(Element, CountsLostPacketsOnceHoweverTheyAreAnnounced) {
  for (const auto& [by_flag, by_event] : {std::pair{true, false}, {false, true}, {true, true}}) {
    const std::vector<Fields> readings = play_packets([&](Bench& bench, int i, GstBuffer* packet) {
      if (by_flag && i % 100 == 51) GST_BUFFER_FLAG_SET(packet, GST_BUFFER_FLAG_DISCONT);
      // The jitter buffer's guess at the length is not exact.
      if (by_event && i % 100 == 50) bench.send(gst_event_new_gap(packet->pts, 1'300'000));
      return i % 100 != 50;
    });
    ASSERT_THAT(stream_seconds(readings), ElementsAre(1, 2, 3, 4));
    EXPECT_THAT(column(readings, &Fields::number, "received_share"), Each(0.99));
    expect_locked(readings.back());
  }
}

TEST(Element, TimestampsThatDriftOrStepChangeNothing) {
  const std::string clean = all_of(play_packets([](Bench&, int, GstBuffer*) { return true; }));
  EXPECT_EQ(clean, all_of(play_packets([](Bench&, int i, GstBuffer* packet) {
              packet->pts += packet->pts / 500 + (i / 700 % 2) * 10 * GST_MSECOND;
              if (i % 700 == 0) GST_BUFFER_FLAG_SET(packet, GST_BUFFER_FLAG_RESYNC);
              // Without a hole before it, the flag alone loses nothing.
              if (i % 450 == 0) GST_BUFFER_FLAG_SET(packet, GST_BUFFER_FLAG_DISCONT);
              if (i % 333 == 1) packet->pts = GST_CLOCK_TIME_NONE;
              return true;
            })));
}

TEST(Element, AGapEventIsNoSignalAndAGapBufferIsSilence) {
  Bench bench;
  bench.play(machine(1));
  bench.send(gst_event_new_gap(GST_SECOND, 2 * GST_SECOND));
  bench.now = 3 * GST_SECOND;
  GstBuffer* silence = bench.buffer(std::vector<float>(2 * kRate));
  GST_BUFFER_FLAG_SET(silence, GST_BUFFER_FLAG_GAP);
  bench.push(silence);
  const std::vector<Fields> readings = bench.finish();
  ASSERT_THAT(column(readings, &Fields::text, "state"),
              ElementsAre(testing::_, "NO_SIGNAL", "NO_SIGNAL", "SILENT", "SILENT"));
  EXPECT_FALSE(readings[1].has("level_dbfs") || readings[1].has("suavity"));
  EXPECT_FALSE(readings[4].has("suavity") || readings[4].has("no_signal_reason"));
}

TEST(Element, AHugeHoleGetsOneReading) {
  Bench bench;
  bench.play(machine(1));
  bench.now += 86'400 * GST_SECOND;
  bench.play(machine(1));
  const std::vector<Fields> readings = bench.finish();
  ASSERT_THAT(stream_seconds(readings), ElementsAre(1, 86'401, 86'402));
  EXPECT_EQ(readings[1].text("state"), "NO_SIGNAL");
}

TEST(Element, OnlyALiveStreamThatStopsIsNoSignalWhateverTheInterval) {
  const std::string settings = "suavity interval=3600000000000 signal-timeout=250000000";
  Bench file(settings);
  Bench live(settings, Bench::kLive);
  // More than the daemon takes, so it is cut, and not within a character.
  std::string reason = "x";
  for (int i = 0; i < 600; ++i) reason += "é";
  g_object_set(live.element(), "no-signal-reason", reason.c_str(), nullptr);
  file.play(machine(0.08));
  live.play(machine(0.08));
  ASSERT_TRUE(test::wait_until(
      [&] { return !live.readings().empty() && live.readings().back().has("no_signal_reason"); }));
  EXPECT_EQ(live.readings().back().text("no_signal_reason"), reason.substr(0, 1023));
  EXPECT_THAT(file.readings(), IsEmpty());

  live.play(machine(2));
  const std::vector<Fields> readings = live.finish();
  expect_locked(readings.back());
  EXPECT_TRUE(std::ranges::is_sorted(stream_seconds(readings)));
}

/// The last reading of 1 s of sound, of which each half has this reference.
Fields with_reference(const char* kind, std::chrono::seconds time, const char* settings = "") {
  Bench bench(std::string("suavity signal-timeout=0 ") + settings, Bench::kLive);
  bench.play(machine(0.25));
  for (const double seconds : {0.25, 0.5}) {
    GstBuffer* part = bench.buffer(machine(seconds));
    gst_buffer_add_reference_timestamp_meta(
        part, Owned<GstCaps>(gst_caps_new_empty_simple(kind)).get(),
        std::chrono::nanoseconds(time).count(), GST_CLOCK_TIME_NONE);
    bench.push(part);
  }
  return bench.finish().back();
}

TEST(Element, TakesTheTimeFromTheSenderIfItsClockIsSet) {
  constexpr auto kUnix2026 = 1'767'225'600s;
  const Fields ntp = with_reference("timestamp/x-ntp", kUnix2026 + 2'208'988'800s);
  EXPECT_EQ(ntp.text("clock"), "NTP");
  EXPECT_EQ(ntp.text("time"), "2026-01-01T00:00:00.75Z");
  const Fields ptp = with_reference("timestamp/x-ptp", kUnix2026 + 37s);
  EXPECT_EQ(ptp.text("clock"), "PTP");
  EXPECT_EQ(ptp.text("time"), ntp.text("time"));

  const auto before = std::chrono::system_clock::now();
  for (const Fields& host :
       {with_reference("timestamp/x-ptp", 1000s),
        with_reference("timestamp/x-ptp", kUnix2026, "ignore-sender-clock=true"),
        with_reference("timestamp/x-other", kUnix2026)}) {
    EXPECT_EQ(host.text("clock"), "HOST");
    EXPECT_GT(common::parse_time(host.text("time")), before - 2s);
    EXPECT_LE(common::parse_time(host.text("time")), std::chrono::system_clock::now());
  }
}

TEST(Element, ASendersClockThatIsFarOffIsNamedOnce) {
  Bench bench("suavity signal-timeout=0 interval=100000000", Bench::kLive);
  const auto complaints_after = [&bench](std::chrono::seconds offset) {
    const auto since_1900 = std::chrono::system_clock::now().time_since_epoch() + 2'208'988'800s;
    GstBuffer* sound = bench.buffer(machine(0.35));
    gst_buffer_add_reference_timestamp_meta(
        sound, Owned<GstCaps>(gst_caps_new_empty_simple("timestamp/x-ntp")).get(),
        std::chrono::nanoseconds(since_1900 + offset).count(), GST_CLOCK_TIME_NONE);
    bench.push(sound);
    return bench.complaints();
  };
  EXPECT_THAT(complaints_after(20s), IsEmpty());
  EXPECT_THAT(complaints_after(-1h), ElementsAre(HasSubstr("ignore-sender-clock")));
  EXPECT_THAT(complaints_after(-1h), testing::SizeIs(1));
  EXPECT_THAT(complaints_after(0s), testing::SizeIs(1));
  EXPECT_THAT(complaints_after(1h), testing::SizeIs(2));
}

TEST(Element, TheHostsTimeIsWhenTheSoundWasHeardButNeverDriftsFar) {
  for (const auto& [lag, age] : {std::pair{5s, 5s}, {3600s, 9s}}) {
    Bench bench("suavity signal-timeout=0", Bench::kLive);
    gst_harness_set_upstream_latency(bench.harness(), 8 * GST_SECOND);
    gst_harness_set_time(bench.harness(), std::chrono::nanoseconds(1s + lag).count());
    bench.play(machine(1));
    const auto before = std::chrono::system_clock::now();
    const common::Time time = common::parse_time(bench.finish().at(0).text("time"));
    EXPECT_GE(time, before - age);
    EXPECT_LE(time, std::chrono::system_clock::now() - age);
  }
}

TEST(TestSource, FollowsItsControlsWhilePlaying) {
  GstHarness* source = gst_harness_new_with_padnames("suavitytestsrc", nullptr, "src");
  gst_harness_set_blocking_push_mode(source);
  g_object_set(source->element, "samples-per-buffer", kRate, nullptr);
  gst_harness_play(source);
  Bench bench;
  const auto after = [&](const char* control, double value) {
    g_object_set(source->element, control, value, nullptr);
    for (int second = 0; second < 10; ++second) bench.push(gst_harness_pull(source));
    return bench.readings().back();
  };
  expect_locked(after("noise", 0));
  expect_locked(after("speed", 1.07), kPeriod / 1.07);
  EXPECT_GT(after("jitter", 0.01).number("cycle.period_stddev_seconds"), 0.003 * kPeriod);
  EXPECT_EQ(after("speed", 0).text("state"), "SILENT");
  EXPECT_EQ(after("noise", 1).text("state"), "APERIODIC");
  gst_harness_teardown(source);
}

}  // namespace
}  // namespace suavity::gst
