#include "cli/audio/wav_header.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>
#include <string>

namespace suavity::cli {
namespace {

constexpr int kMaxChunks = 1000;
constexpr int kPcmTag = 1;
constexpr int kFloatTag = 3;
constexpr int kExtensibleTag = 0xfffe;

class Reader {
 public:
  explicit Reader(std::istream& file) : file_(file) {
    size_ = std::max<std::streamoff>(0, file_.seekg(0, std::ios::end).tellg());
  }

  std::uint64_t size() const { return size_; }
  void set_big_endian(bool big_endian) { big_endian_ = big_endian; }

  std::string bytes(std::uint64_t offset, int count) {
    std::string result(count, '\0');
    if (!file_.seekg(static_cast<std::streamoff>(offset)).read(result.data(), count)) {
      throw std::runtime_error("truncated: the WAV file ends before its sound begins");
    }
    return result;
  }

  std::uint64_t number(std::uint64_t offset, int count) {
    std::string digits = bytes(offset, count);
    if (!big_endian_) std::ranges::reverse(digits);
    std::uint64_t value = 0;
    for (const char digit : digits) value = value << 8 | static_cast<unsigned char>(digit);
    return value;
  }

 private:
  std::istream& file_;
  std::uint64_t size_;
  bool big_endian_ = false;
};

void read_format(Reader& reader, std::uint64_t at, WavHeader& header) {
  auto tag = reader.number(at, 2);
  if (tag == kExtensibleTag) tag = reader.number(at + 24, 4);
  header.coding = tag == kPcmTag     ? WavHeader::Coding::kInteger
                  : tag == kFloatTag ? WavHeader::Coding::kFloat
                                     : WavHeader::Coding::kOther;
  header.channels = static_cast<int>(reader.number(at + 2, 2));
  header.sample_rate_hz = reader.number(at + 4, 4);
  header.bytes_per_second = reader.number(at + 8, 4);
  header.frame_bytes = static_cast<int>(reader.number(at + 12, 2));
  header.sample_bits = static_cast<int>(reader.number(at + 14, 2));
}

void check_format(const WavHeader& header) {
  if (header.channels == 0 || header.sample_rate_hz == 0) {
    throw std::runtime_error("damaged: the WAV header gives no sample rate or no channel");
  }
  if (header.coding == WavHeader::Coding::kOther) return;
  if (header.sample_bits == 0 || header.frame_bytes % header.channels != 0 ||
      header.frame_bytes / header.channels * 8 < header.sample_bits) {
    throw std::runtime_error(
        fmt::format("damaged: the WAV header puts {} channels of {} bits into frames of {} bytes",
                    header.channels, header.sample_bits, header.frame_bytes));
  }
}

/// What recorders write when they start, or to a pipe: nothing, or about 2 or 4 GiB.
bool is_placeholder(std::uint64_t bytes) {
  return bytes == 0 || (bytes >= 0x7fff0000 && bytes <= 0x80000000) ||
         (bytes >= 0xffff0000 && bytes <= 0xffffffff);
}

}  // namespace

std::optional<WavHeader> read_wav_header(std::istream& file) {
  Reader reader(file);
  if (reader.size() < 12 || reader.bytes(8, 4) != "WAVE") return std::nullopt;
  const std::string kind = reader.bytes(0, 4);
  if (kind != "RIFF" && kind != "RIFX" && kind != "RF64" && kind != "BW64") return std::nullopt;

  WavHeader header;
  header.big_endian = kind == "RIFX";
  reader.set_big_endian(header.big_endian);
  std::optional<std::uint64_t> long_size;
  std::uint64_t at = 12;
  for (int chunk = 0; chunk < kMaxChunks; ++chunk) {
    const std::string name = reader.bytes(at, 4);
    const std::uint64_t size = reader.number(at + 4, 4);
    at += 8;
    if (name == "fmt ") read_format(reader, at, header);
    if (name == "ds64") long_size = reader.number(at + 8, 8);
    if (name == "data") {
      check_format(header);
      const std::uint64_t stated = long_size.value_or(size);
      const std::uint64_t rest = reader.size() - at;
      if (!is_placeholder(stated)) header.stated_bytes = stated;
      header.data_offset = at;
      header.data_bytes = std::min(header.stated_bytes.value_or(rest), rest);
      return header;
    }
    at += size + size % 2;
  }
  throw std::runtime_error(
      fmt::format("damaged: the WAV file has no sound in its first {} chunks", kMaxChunks));
}

}  // namespace suavity::cli
