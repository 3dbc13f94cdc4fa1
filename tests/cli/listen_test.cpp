// The checks that all live sound goes through, on a made-up clock.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <random>
#include <string>
#include <vector>

#include "cli/listen/feed.h"
#include "cli/listen/hum_meter.h"
#include "cli/listen/rtp/receiver.h"
#include "cli/listen/rtp/sdp.h"

namespace suavity::cli {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr nanoseconds kStart = 1h;
constexpr common::Time kNoon = std::chrono::sys_days(std::chrono::year(2026) / 1 / 1) + 12h;

/// Keeps the bytes that pass the checks, and adds up the holes as the element would.
struct Recorder : SoundSink {
  int channels() const override { return 1; }
  void take(const TimedBlock& block) override {
    if (block.after_break && end) lost += std::max(block.start - *end, 0ns);
    end = block.start +
          duration_of(static_cast<std::int64_t>(block.sound.count()), block.sound.sample_rate_hz);
    bytes.append(reinterpret_cast<const char*>(block.sound.frames.data()),
                 block.sound.frames.size());
    if (block.sender_time) told.emplace_back(block.start, *block.sender_time);
  }

  std::string bytes;
  nanoseconds lost{0};
  std::optional<nanoseconds> end;
  std::vector<std::pair<nanoseconds, common::Time>> told;
};

void append(std::string& bytes, std::uint64_t value, int count) {
  while (count-- > 0) bytes += static_cast<char>(value >> 8 * count);
}

/// Makes packets of 10 ms of L16/8000, each filled with its own count.
struct Sender {
  std::string next() {
    std::string packet = "\x80";
    append(packet, payload_type, 1);
    append(packet, sequence++, 2);
    append(packet, std::exchange(timestamp, timestamp + frames), 4);
    append(packet, ssrc, 4);
    return packet.append(bytes, static_cast<char>(count++));
  }
  std::string report(common::Time time) const {
    std::string packet("\x80\xc8\0\6", 4);
    append(packet, ssrc, 4);
    append(packet, (time.time_since_epoch() + common::kNtpToUnixEpoch) / 1s << 32, 8);
    append(packet, timestamp, 4);
    return packet.append(8, '\0');
  }

  std::uint32_t ssrc = 1;
  std::uint16_t sequence = 65'400;
  std::uint32_t timestamp = 4'294'960'000;
  std::uint32_t frames = 80;
  std::size_t bytes = 160;
  int payload_type = 96;
  int count = 0;
};

struct Port {
  explicit Port(const char* format = "L16/8000", nanoseconds latency = 200ms)
      : feed(recorder, latency), receiver(feed, {}, parse_rtp_format(format), latency) {}

  void tick(nanoseconds step = 10ms) { receiver.flush(now += step); }
  void play(Sender& sender, int packets, nanoseconds step = 10ms) {
    for (int i = 0; i < packets; ++i) {
      receiver.take(sender.next(), now);
      tick(step);
    }
  }
  std::size_t packets() const { return recorder.bytes.size() / 160; }

  Recorder recorder;
  Feed feed;
  RtpReceiver receiver;
  nanoseconds now = kStart;
};

TEST(Rtp, AnyLossReorderingAndDuplicationGivesTheRestInOrderAndTheHolesExactly) {
  for (unsigned seed = 0; seed < 10; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    Port port;
    Sender sender;
    std::multimap<nanoseconds, std::string> network;
    std::string expected;
    nanoseconds lost{0};
    for (int i = 0; i < 1500; ++i) {
      const std::string packet = sender.next();
      const bool calm = i < 10 || i > 1450;
      if (!calm && random() % 20 == 0) {
        lost += 10ms;
        continue;
      }
      expected += packet.substr(12);
      for (int copies = random() % 10 == 0 ? 2 : 1; copies > 0; --copies) {
        const nanoseconds delay =
            calm || random() % 4 != 0 ? 0ms : 1ms * static_cast<int>(random() % 150);
        network.emplace(kStart + i * 10ms + delay, packet);
      }
    }
    for (const auto& [time, packet] : network) {
      port.receiver.take(packet, time);
      port.receiver.flush(time);
    }
    EXPECT_TRUE(port.recorder.bytes == expected);
    EXPECT_EQ(port.recorder.lost, lost);
    EXPECT_THAT(port.feed.status().warnings, IsEmpty());
  }
}

TEST(Rtp, APoorClockSmallStepsAndAHoldUpAreNoLoss) {
  for (const nanoseconds step : {9'980us, 10'020us}) {
    Port port;
    Sender sender;
    for (int round = 0; round < 60; ++round) {
      port.play(sender, 500, step);
      sender.timestamp += step > 10ms ? 80 : -80;
    }
    port.tick(150 * step);
    port.play(sender, 150, 0ms);
    port.play(sender, 500, step);
    EXPECT_EQ(port.packets(), sender.count);
    EXPECT_EQ(port.recorder.lost, 0ns);
    EXPECT_LT(std::chrono::abs(port.now - step - port.recorder.end.value()), 5ms);
  }
}

TEST(Rtp, SoundThatTheSenderLeavesOutIsLostWhetherOrNotItsTimestampsShowIt) {
  for (const std::uint32_t stamped : {0, 2400}) {
    Port port;
    Sender sender;
    port.play(sender, 300);
    port.tick(300ms);
    sender.timestamp += stamped;
    port.play(sender, 500);
    EXPECT_NEAR(port.recorder.lost / 1ms, 300, stamped == 0 ? 10 : 0);
  }
}

TEST(Rtp, ALongLatencyWaitsForALatePacket) {
  Port port("L16/8000", 5s);
  Sender sender;
  port.play(sender, 200);
  const std::string late = sender.next();
  port.tick();
  port.play(sender, 400);
  EXPECT_EQ(port.packets(), 200);
  port.receiver.take(late, port.now);
  port.play(sender, 300);
  EXPECT_EQ(port.packets(), sender.count);
  EXPECT_EQ(port.recorder.lost, 0ns);
}

TEST(Rtp, ASecondSenderIsNamedAndHeardOnlyOnceTheFirstHasGone) {
  for (const std::uint32_t ssrc : {1, 2}) {
    Port port;
    Sender first;
    port.play(first, 200);
    Sender second = first;
    second.ssrc = ssrc;
    for (int i = 0; i < 600; ++i) {
      second.count = 0;
      port.receiver.take(second.next(), port.now, "elsewhere");
      if (i < 300) port.receiver.take(first.next(), port.now);
      port.tick();
      if (i == 500) {
        EXPECT_EQ(port.packets(), 500);
      }
    }
    EXPECT_THAT(port.feed.status().warnings,
                ElementsAre(HasSubstr("is passed over"), HasSubstr("is scored from now on")));
    for (int i = 0; i < 500; ++i) ASSERT_EQ(port.recorder.bytes[160 * i], static_cast<char>(i));
    for (int i = 0; i < 100; ++i) {
      port.receiver.take(second.next(), port.now, "elsewhere");
      port.tick();
    }
    EXPECT_NEAR(port.packets(), 650, 2);
    EXPECT_NEAR(port.recorder.lost / 1ms, 2500, 20);
  }
}

TEST(Rtp, AWarningStandsWhileItsCauseLasts) {
  Port port;
  Sender first;
  Sender second{.ssrc = 2};
  port.play(first, 200);
  EXPECT_THAT(port.feed.status().standing_warning, IsEmpty());
  for (int i = 0; i < 3000; ++i) {
    port.receiver.take(second.next(), port.now);
    port.play(first, 1);
  }
  EXPECT_THAT(port.feed.status().standing_warning, HasSubstr("a second sender"));
  port.play(first, 1100);
  EXPECT_THAT(port.feed.status().standing_warning, IsEmpty());
}

TEST(Rtp, ANewSsrcOrNewNumbersLoseNothing) {
  Port port;
  Sender sender;
  for (int round = 0; round < 8; ++round) {
    port.play(sender, 200);
    if (round % 2 == 0) ++sender.ssrc;
    if (round % 4 >= 1) sender.timestamp *= 7;
    if (round % 4 >= 2) sender.sequence -= 20'000;
  }
  port.play(sender, 200);
  EXPECT_EQ(port.packets(), sender.count);
  EXPECT_EQ(port.recorder.lost, 0ns);
  EXPECT_THAT(port.feed.status().warnings, IsEmpty());
}

TEST(Rtp, ARestartWithdrawsTheSendersTimeUntilItsNextReport) {
  Port port;
  Sender sender;
  port.play(sender, 300);
  port.receiver.take_rtcp(sender.report(kNoon), port.now);
  port.play(sender, 300);
  EXPECT_EQ(port.recorder.told.back(), std::pair(kStart + 2990ms, kNoon));

  port.tick(1s);
  sender = {};
  port.play(sender, 100);
  EXPECT_EQ(port.recorder.told.back().second, common::Time{});
  EXPECT_EQ(port.recorder.lost, 1s);
  port.receiver.take(sender.report(kNoon + 5s), port.now);
  port.play(sender, 100);
  EXPECT_EQ(port.recorder.told.back(), std::pair(kStart + 7990ms, kNoon + 5s));
}

TEST(Rtp, NothingPassesInAnotherFormatThanStatedUntilThatIsMended) {
  struct Case {
    const char* format;
    Sender sender;
    const char* words;
  };
  for (Case each : {Case{"L16/8000", {.bytes = 320}, "4 bytes for a sample"},
                    {"L24/8000", {}, "2 bytes for a sample of all channels, and the format says 3"},
                    {"L16/8000", {.bytes = 33}, "0.412 bytes"},
                    {"L16/8000", {.frames = 160, .bytes = 320}, "at 16000 Hz"},
                    {"L16/48000", {.frames = 441, .bytes = 882}, "at 44100 Hz"},
                    {"L16/8000", {.frames = 92, .bytes = 184}, "at about 9200 Hz"},
                    {"PCMU/8000", {.bytes = 80, .payload_type = 8}, "it sends PCMA"}}) {
    SCOPED_TRACE(each.words);
    Port port(each.format);
    port.play(each.sender, 600);
    EXPECT_THAT(port.feed.status().refusal, HasSubstr(each.words));
    EXPECT_THAT(port.recorder.bytes, IsEmpty());

    const RtpFormat stated = parse_rtp_format(each.format);
    each.sender.frames = stated.rate_hz / 100;
    each.sender.bytes = each.sender.frames * stated.pcm.value().bytes_per_frame();
    each.sender.payload_type = 96;
    port.play(each.sender, 300);
    EXPECT_EQ(port.feed.status().refusal, "");
    EXPECT_TRUE(port.feed.status().flowing);
  }
}

TEST(Rtp, BareSamplesAreNamed) {
  std::mt19937 random(1);
  Port port;
  for (int i = 0; i < 3000; ++i) {
    std::string datagram(160, '\x80');
    if (i % 2 == 0) std::ranges::generate(datagram, [&] { return static_cast<char>(random()); });
    port.receiver.take(datagram, port.now);
    port.tick();
  }
  EXPECT_THAT(port.feed.status().refusal, HasSubstr("not RTP"));
  EXPECT_THAT(port.recorder.bytes, IsEmpty());
}

/// A stream that states 16 kHz and has no timestamps, as over HTTP or from a card.
struct Pipe {
  void send(int blocks, nanoseconds step, std::endian stated = std::endian::native) {
    for (int block = 0; block < blocks; ++block) {
      std::vector<std::int16_t> samples(320);
      for (std::int16_t& sample : samples) {
        sample = static_cast<std::int16_t>(900 * std::sin(0.2 * ++count));
      }
      feed.push({std::as_bytes(std::span(samples)), {SampleType::kS16, stated}, 16000}, {now});
      now += step;
    }
  }

  Recorder recorder;
  Feed feed{recorder, 200ms};
  nanoseconds now = kStart;
  int count = 0;
};

TEST(Feed, AnOpeningBurstAndLargeChunksAreNeitherAWrongRateNorLoss) {
  for (const int chunk : {1, 13, 50}) {
    Pipe pipe;
    pipe.send(200, 0ms);
    for (int sent = 0; sent < 1000; sent += chunk) {
      pipe.now += chunk * 20ms;
      pipe.send(chunk, 0ms);
    }
    EXPECT_EQ(pipe.recorder.bytes.size(), 2 * pipe.count);
    EXPECT_EQ(pipe.recorder.lost, 0ns);
    EXPECT_THAT(pipe.feed.status().warnings, IsEmpty());
  }
}

TEST(Feed, AnEncoderThatKeepsBackUnevenPagesLosesNothing) {
  std::mt19937 random(1);
  Pipe pipe;
  for (int page = 0, kept = 0; page < 100; ++page) {
    pipe.now += 1s;
    const int before = std::exchange(kept, static_cast<int>(random() % 20));
    pipe.send(50 + before - kept, 0ms);
  }
  EXPECT_EQ(pipe.recorder.bytes.size(), 2 * pipe.count);
  EXPECT_EQ(pipe.recorder.lost, 0ns);
}

TEST(Feed, ASteadyShortfallIsLoss) {
  for (const double share : {0.98, 0.95, 0.8}) {
    Pipe pipe;
    pipe.send(5000, std::chrono::round<nanoseconds>(20ms / share));
    EXPECT_NEAR(100s / (100.0s + pipe.recorder.lost), share, 0.01);
    EXPECT_THAT(pipe.feed.status().warnings, ElementsAre(HasSubstr("counts as lost")));
    EXPECT_THAT(pipe.feed.status().standing_warning, HasSubstr("counts as lost"));
  }
}

TEST(Feed, TwelveKilohertzIsAWrongRateAndNoLoss) {
  Pipe pipe;
  pipe.send(200, 80'000us / 3);
  EXPECT_THAT(pipe.feed.status().refusal, HasSubstr("at 12000 Hz"));
  EXPECT_THAT(pipe.recorder.bytes, IsEmpty());
}

TEST(Feed, ARateThatChangesUnannouncedIsSoonHeldBack) {
  Pipe pipe;
  pipe.send(500, 20ms);
  pipe.send(500, 10ms);
  EXPECT_THAT(pipe.feed.status().refusal, HasSubstr("at 32000 Hz, and the format says 16000 Hz"));
  EXPECT_LT(pipe.recorder.bytes.size(), 640 * (500 + 150));
}

TEST(Feed, SwappedBytesAreNamedWithTheFormatThatReadsThem) {
  Pipe pipe;
  pipe.send(200, 20ms, std::endian::big);
  EXPECT_THAT(pipe.feed.status().refusal, HasSubstr("--format L16LE/16000/1"));
  EXPECT_THAT(pipe.recorder.bytes, IsEmpty());
}

TEST(Sdp, ReadsTheSameInCapitalsAndWithStraySpaces) {
  for (const char* text :
       {"c=IN IP4 239.1.1.1/32\nm=audio 5004 RTP/AVP 97 10\na=rtpmap:97 L24/96000/8",
        "C=IN IP4 239.1.1.1/32\rM=AUDIO 5004 RTP/AVP 97 10\rA=RTPMAP:97 L24/96000/8",
        " c = in ip4 239.1.1.1\r\nm=audio\t5004  rtp/avp 97 10\xc2\xa0\r\n\r\n"
        "a = rtpmap: 97 l24/96000/8 "}) {
    const SoundDescription sound = describe_sound(text);
    EXPECT_EQ(std::tie(sound.protocol, sound.address, sound.port),
              std::tuple("RTP/AVP", "239.1.1.1", 5004));
    EXPECT_EQ(sound.formats.at(97).pcm.value().bytes_per_frame(), 24);
    EXPECT_EQ(sound.formats.at(97).rate_hz, 96000);
    EXPECT_EQ(sound.formats.at(10).channels, 2);
  }
}

TEST(HumMeter, MeasuresTheMainsUnderNoiseAndAnOffset) {
  for (const int mains_hz : {50, 60}) {
    std::mt19937 random(1);
    std::vector<float> sound(40'000);
    for (std::size_t i = 0; i < sound.size(); ++i) {
      const double phase = 2 * std::numbers::pi * (mains_hz + 0.03) * static_cast<double>(i) / 8000;
      sound[i] = static_cast<float>(0.3 + 0.1 * std::sin(phase) + 0.1 * std::sin(3 * phase) +
                                    std::normal_distribution(0.0, 0.1)(random));
    }
    HumMeter meter(8000);
    meter.add(sound);
    EXPECT_EQ(meter.hum().mains_hz, mains_hz);
    EXPECT_NEAR(meter.hum().power, 0.01, 0.0005);
  }
}

}  // namespace
}  // namespace suavity::cli
