#include "cli/audio/sound_header.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "common/text.h"

namespace suavity::cli {
namespace {

using Coding = PcmFormat::Coding;
using std::endian;

constexpr int kMaxChunks = 1000;
constexpr std::uint64_t kMaxHeaderBytes = 64 << 20;

class Reader {
 public:
  Reader(ByteSource& source, const char* kind, endian order)
      : source_(source), kind_(kind), order_(order) {}

  const char* kind() const { return kind_; }
  endian order() const { return order_; }

  std::string bytes(std::uint64_t offset, std::size_t count) {
    const std::string_view start = source_.peek(std::min(offset, kMaxHeaderBytes) + count);
    if (start.size() > kMaxHeaderBytes) fail("is longer than 64 MiB");
    if (offset > start.size() || start.size() - offset < count) {
      throw std::runtime_error(
          fmt::format("truncated: the {} file ends before its sound begins", kind_));
    }
    return std::string(start.substr(offset, count));
  }

  std::uint64_t number(std::uint64_t offset, std::size_t count) {
    return number_in(bytes(offset, count), order_);
  }

  [[noreturn]] void fail(std::string_view fault) const {
    throw std::runtime_error(fmt::format("damaged: the {} header {}", kind_, fault));
  }

 private:
  ByteSource& source_;
  const char* kind_;
  endian order_;
};

/// The samples as any of these headers describes them.
struct Samples {
  enum class Kind { kInteger, kFloat, kMuLaw, kALaw, kOther };

  Kind kind = Kind::kOther;
  endian order = endian::big;
  std::uint64_t channels = 0;
  double rate_hz = 0;
  std::uint64_t bits = 0;
  /// 0 where it follows from the bits.
  std::uint64_t frame_bytes = 0;
  Coding one_byte = Coding::kSigned8;
};
using Kind = Samples::Kind;

std::optional<SampleType> wide_type(Kind kind, std::uint64_t width, std::uint64_t bits) {
  if (kind == Kind::kFloat && width == 4) return SampleType::kF32;
  if (kind == Kind::kFloat && width == 8) return SampleType::kF64;
  if (kind != Kind::kInteger) return std::nullopt;
  if (width == 2) return SampleType::kS16;
  if (width == 3) return SampleType::kS24;
  // Spare bits are at the low end, except in the four-byte samples that arecord writes.
  if (width == 4) return bits == 24 ? SampleType::kS24In32 : SampleType::kS32;
  return std::nullopt;
}

std::optional<PcmFormat> format_of(const Reader& reader, Samples samples) {
  if (samples.channels == 0 || !(samples.rate_hz >= 1)) {
    reader.fail("gives no sample rate or no channel");
  }
  if (samples.kind == Kind::kOther) return std::nullopt;
  const bool companded = samples.kind == Kind::kMuLaw || samples.kind == Kind::kALaw;
  if (companded) samples.bits = 8;
  const std::uint64_t width = samples.frame_bytes == 0 || companded
                                  ? (samples.bits + 7) / 8
                                  : samples.frame_bytes / samples.channels;
  if (samples.bits == 0 || samples.frame_bytes % samples.channels != 0 ||
      width * 8 < samples.bits) {
    reader.fail(fmt::format("puts {} channels of {} bits into frames of {} bytes", samples.channels,
                            samples.bits, samples.frame_bytes));
  }
  if (samples.channels > kMaxChannels) {
    throw std::runtime_error(
        fmt::format("it has {} channels, and at most {} are read", samples.channels, kMaxChannels));
  }
  PcmFormat format{
      .layout = {.byte_order = samples.order, .channels = static_cast<int>(samples.channels)},
      .rate_hz = static_cast<int>(std::lround(std::min(samples.rate_hz, 1e9)))};
  if (companded) {
    format.coding = samples.kind == Kind::kALaw ? Coding::kALaw : Coding::kMuLaw;
  } else if (samples.kind == Kind::kInteger && width == 1) {
    format.coding = samples.one_byte;
  } else if (const auto type = wide_type(samples.kind, width, samples.bits)) {
    format.layout.type = *type;
  } else {
    throw std::runtime_error(
        fmt::format("its {}-bit {} samples are not supported; save it with 16, 24 or 32 bits",
                    samples.bits, samples.kind == Kind::kFloat ? "floating-point" : "integer"));
  }
  return format;
}

constexpr ChunkLayout kRiffChunks{.alignment = 2};
constexpr ChunkLayout kWave64Chunks{16, 8, 8, true};
constexpr ChunkLayout kCafChunks{.size_bytes = 8};

struct Chunk {
  std::uint64_t body;
  std::uint64_t size;
};

/// Finds the chunk called `last`, from the one `at` on, and shows `visit` those on the way.
template <typename Visit>
Chunk walk(Reader& reader, const ChunkLayout& chunks, std::uint64_t at, std::string_view last,
           const Visit& visit) {
  const std::uint64_t heading = chunks.heading_bytes();
  for (int count = 0; count < kMaxChunks; ++count) {
    const std::string name = reader.bytes(at, 4);
    std::uint64_t size = reader.number(at + chunks.name_bytes, chunks.size_bytes);
    if (chunks.size_counts_heading) size -= std::min(size, heading);
    at += heading;
    if (name == last) return {at, size};
    visit(name, at);
    at += std::min(size, kMaxHeaderBytes);
    at += -at % chunks.alignment;
  }
  reader.fail(fmt::format("has no sound in its first {} chunks", kMaxChunks));
}

/// Nothing for compressed sound.
std::optional<SoundHeader> plain_header(Reader& reader, const Samples& samples, Chunk sound,
                                        const ChunkLayout& chunks) {
  const std::optional<PcmFormat> format = format_of(reader, samples);
  if (!format) return std::nullopt;
  reader.bytes(sound.body, 0);
  return SoundHeader{
      format,         1.0 * format->rate_hz * static_cast<double>(format->bytes_per_frame()),
      sound.body,     sound.size,
      reader.order(), chunks};
}

Kind kind_of_wave_tag(std::uint64_t tag) {
  switch (tag) {
    case 1:
      return Kind::kInteger;
    case 3:
      return Kind::kFloat;
    case 6:
      return Kind::kALaw;
    case 7:
      return Kind::kMuLaw;
    default:
      return Kind::kOther;
  }
}

std::optional<SoundHeader> read_wave(Reader reader, const ChunkLayout& chunks,
                                     std::uint64_t first) {
  constexpr int kExtensibleTag = 0xfffe;
  Samples samples;
  double bytes_per_second = 0;
  std::optional<std::uint64_t> long_size;
  Chunk sound = walk(reader, chunks, first, "data", [&](const std::string& name, std::uint64_t at) {
    if (name == "ds64") long_size = reader.number(at + 8, 8);
    if (name != "fmt ") return;
    const std::uint64_t tag = reader.number(at, 2);
    samples = {.kind = kind_of_wave_tag(tag == kExtensibleTag ? reader.number(at + 24, 4) : tag),
               .order = reader.order(),
               .channels = reader.number(at + 2, 2),
               .rate_hz = static_cast<double>(reader.number(at + 4, 4)),
               .bits = reader.number(at + 14, 2),
               .frame_bytes = reader.number(at + 12, 2),
               .one_byte = Coding::kUnsigned8};
    bytes_per_second = static_cast<double>(reader.number(at + 8, 4));
  });
  reader.bytes(sound.body, 0);
  sound.size = long_size.value_or(sound.size);
  const auto header = plain_header(reader, samples, sound, chunks);
  if (header || chunks.size_counts_heading) return header;
  return SoundHeader{std::nullopt,   std::max(bytes_per_second, 1.0),
                     sound.body,     sound.size,
                     reader.order(), chunks};
}

/// Apple's four letters for a coding, in AIFF-C and CAF.
Kind kind_of_apple_code(const std::string& letters) {
  const std::string code = common::lower_case(letters);
  for (const char* integer : {"none", "twos", "sowt", "in24", "in32", "lpcm"}) {
    if (code == integer) return Kind::kInteger;
  }
  if (code == "fl32" || code == "fl64") return Kind::kFloat;
  if (code == "ulaw") return Kind::kMuLaw;
  return code == "alaw" ? Kind::kALaw : Kind::kOther;
}

std::optional<SoundHeader> read_aiff(Reader reader, bool names_coding) {
  Samples samples;
  const Chunk sound = walk(reader, kRiffChunks, 12, "SSND", [&](const std::string& name, auto at) {
    if (name != "COMM") return;
    const std::string code = names_coding ? reader.bytes(at + 18, 4) : "NONE";
    // The rate is a float of 80 bits.
    const int exponent = static_cast<int>(reader.number(at + 8, 2)) - 16383 - 63;
    samples = {.kind = kind_of_apple_code(code),
               .order = code == "sowt" ? endian::little : endian::big,
               .channels = reader.number(at, 2),
               .rate_hz = std::ldexp(static_cast<double>(reader.number(at + 10, 8)), exponent),
               .bits = reader.number(at + 6, 2)};
  });
  // The description may also come after the sound.
  if (samples.channels == 0) return std::nullopt;
  const std::uint64_t lead = 8 + reader.number(sound.body, 4);
  return plain_header(reader, samples, {sound.body + lead, sound.size - std::min(sound.size, lead)},
                      kRiffChunks);
}

std::optional<SoundHeader> read_caf(Reader reader) {
  Samples samples;
  const Chunk sound = walk(reader, kCafChunks, 8, "data", [&](const std::string& name, auto at) {
    if (name != "desc") return;
    const Kind kind = kind_of_apple_code(reader.bytes(at + 8, 4));
    const std::uint64_t flags = reader.number(at + 12, 4);
    samples = {.kind = kind == Kind::kInteger && (flags & 1) != 0 ? Kind::kFloat : kind,
               .order = (flags & 2) != 0 ? endian::little : endian::big,
               .channels = reader.number(at + 24, 4),
               .rate_hz = std::bit_cast<double>(reader.number(at, 8)),
               .bits = reader.number(at + 28, 4)};
    // Spare bits are always at the low end here.
    if (kind == Kind::kInteger && samples.channels != 0) {
      samples.bits = 8 * reader.number(at + 16, 4) / samples.channels;
    }
  });
  return plain_header(reader, samples,
                      {sound.body + 4, sound.size - std::min<std::uint64_t>(sound.size, 4)},
                      kCafChunks);
}

std::optional<SoundHeader> read_au(Reader reader) {
  Samples samples{.order = reader.order(),
                  .channels = reader.number(20, 4),
                  .rate_hz = static_cast<double>(reader.number(16, 4))};
  const std::uint64_t code = reader.number(12, 4);
  if (code == 1 || code == 27) samples.kind = code == 1 ? Kind::kMuLaw : Kind::kALaw;
  if (code >= 2 && code <= 7) {
    samples.kind = code <= 5 ? Kind::kInteger : Kind::kFloat;
    samples.bits = code <= 5 ? 8 * (code - 1) : 32 * (code - 5);
  }
  return plain_header(reader, samples,
                      {std::max<std::uint64_t>(reader.number(4, 4), 24), reader.number(8, 4)}, {});
}

}  // namespace

std::uint64_t number_in(std::string_view bytes, endian order) {
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    value = value << 8 |
            static_cast<unsigned char>(bytes[order == endian::big ? i : bytes.size() - 1 - i]);
  }
  return value;
}

std::optional<int> count_wavpack_channels(ByteSource& source) {
  constexpr std::size_t kHeadingBytes = 32;
  constexpr std::uint64_t kMonoFlag = 1 << 2;
  constexpr std::uint64_t kLastBlockFlag = 1 << 12;
  int channels = 0;
  // A block has one channel or two. Those of one stretch of time follow each other.
  for (std::size_t at = 0; at < kMaxHeaderBytes;) {
    const std::string_view start = source.peek(at + kHeadingBytes);
    if (start.size() < at + kHeadingBytes || start.substr(at, 4) != "wvpk") break;
    const auto field = [&](std::size_t offset) {
      return number_in(start.substr(at + offset, 4), endian::little);
    };
    if (const bool has_samples = field(20) > 0; has_samples) {
      channels += (field(24) & kMonoFlag) != 0 ? 1 : 2;
      if ((field(24) & kLastBlockFlag) != 0) return channels;
    }
    at += 8 + field(4);
  }
  return std::nullopt;
}

std::optional<SoundHeader> read_sound_header(ByteSource& source) {
  const std::string start(source.peek(12));
  if (start.size() < 12) return std::nullopt;
  const std::string magic = start.substr(0, 4);
  const std::string form = start.substr(8);
  if (form == "WAVE" &&
      (magic == "RIFF" || magic == "RIFX" || magic == "RF64" || magic == "BW64")) {
    return read_wave({source, "WAV", magic == "RIFX" ? endian::big : endian::little}, kRiffChunks,
                     12);
  }
  if (start.starts_with("riff\x2e\x91\xcf\x11")) {
    return read_wave({source, "Wave64", endian::little}, kWave64Chunks, 40);
  }
  if (magic == "FORM" && (form == "AIFF" || form == "AIFC")) {
    return read_aiff({source, "AIFF", endian::big}, form == "AIFC");
  }
  if (magic == "caff") return read_caf({source, "CAF", endian::big});
  if (magic == ".snd") return read_au({source, "AU", endian::big});
  if (magic == "dns.") return read_au({source, "AU", endian::little});
  return std::nullopt;
}

}  // namespace suavity::cli
