#include "cli/audio/sound_body.h"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <utility>

#include "common/text.h"

namespace suavity::cli {
namespace {

constexpr std::uint64_t kWrap = std::uint64_t{1} << 32;
/// A RIFF chunk's name and size, the shortest of any.
constexpr std::size_t kHeading = 8;
/// Enough for any chunk's heading, and to know a file's header by.
constexpr std::size_t kLongestHeading = 24;
constexpr std::size_t kMaxTrailerBytes = 16 << 20;
/// So much of a file's end is searched for chunks that no length points to.
constexpr std::size_t kTailBytes = 16 << 10;
constexpr std::size_t kMaxPaddingBytes = 1 << 20;

/// What recorders write when they start, or to a pipe: about 2 or 4 GiB, or the most there is.
bool is_placeholder(std::uint64_t bytes) {
  return (bytes >= 0x7eff0000 && bytes <= 0x80000000) || (bytes >= 0xffff0000 && bytes < kWrap) ||
         bytes >= std::uint64_t{1} << 62;
}

bool is_name(std::string_view name) {
  return std::ranges::all_of(
      name, [](unsigned char c) { return c < 0x80 && (std::isalnum(c) || c == ' ' || c == '_'); });
}

/// Chunks and tags that recorders and editors put after the sound.
bool is_usual_name(std::string_view name) {
  if (name.starts_with("ID3") || name.starts_with("TAG")) return true;
  const std::string lower = common::lower_case(name);
  for (const char* usual : {"list", "junk", "id3 ", "cue ", "bext", "ixml", "axml", "_pmx", "smpl",
                            "levl", "fact", "guan", "wamd", "info", "free", "mark", "apet"}) {
    if (lower == usual) return true;
  }
  return false;
}

bool is_header(std::string_view start) {
  return start.size() >= 12 && start.starts_with("RIFF") && start.substr(8, 4) == "WAVE";
}

}  // namespace

SoundBody::SoundBody(ByteSource& source, const SoundHeader& header)
    : source_(source), header_(header), stop_(header.stated_bytes) {
  source_.skip(header.size);
}

/// Where chunks that begin `offset` bytes ahead lead, if that is to the end or to another header.
/// With `trust_names`, a usual name will do even if its chunk leads nowhere.
std::optional<std::size_t> SoundBody::chunks_at(std::size_t offset, bool trust_names) {
  const ChunkLayout& chunks = header_.chunks;
  bool named = false;
  for (std::size_t at = offset; at < kMaxTrailerBytes;) {
    const std::string_view ahead = source_.peek(at + kLongestHeading);
    // The last chunk may lack its padding.
    if (ahead.size() <= at) {
      if (ahead.size() + chunks.alignment > at) return ahead.size();
      break;
    }
    const std::string_view heading = ahead.substr(at);
    if (is_header(heading)) return at;
    if (heading.size() < chunks.heading_bytes()) break;
    named = named || (trust_names && at == offset && is_usual_name(heading.substr(0, 4)));
    // Wave64's longer names are GUIDs, which need not be letters.
    if (chunks.name_bytes == 4 && !is_name(heading.substr(0, 4))) break;
    const std::uint64_t size =
        number_in(heading.substr(chunks.name_bytes, chunks.size_bytes), header_.byte_order);
    if (size > kMaxTrailerBytes) break;
    const std::uint64_t whole = chunks.size_counts_heading ? size : size + chunks.heading_bytes();
    if (whole < chunks.heading_bytes()) break;
    at += whole + -whole % chunks.alignment;
  }
  return named ? std::optional(offset) : std::nullopt;
}

/// The length of what follows, if it is not sound.
std::optional<std::size_t> SoundBody::trailer() {
  for (const std::size_t padding :
       {static_cast<std::size_t>(-read_ % header_.chunks.alignment), std::size_t{0}}) {
    if (const auto length = chunks_at(padding, true)) return length;
  }
  if (!source_.file() || read_ == 0) return std::nullopt;
  const std::string_view rest = source_.peek(kMaxPaddingBytes);
  const bool padded = rest.size() < kMaxPaddingBytes && rest.find_first_not_of('\0') == rest.npos;
  return padded ? std::optional(rest.size()) : std::nullopt;
}

void SoundBody::find_last_chunks(std::size_t left) {
  const std::string tail(source_.peek(left));
  for (std::size_t at = 0; at + kHeading <= tail.size(); ++at) {
    const std::string_view name = std::string_view(tail).substr(at, 4);
    if (!is_name(name) || !is_usual_name(name) || !chunks_at(at, false)) continue;
    // A stated end that comes just before these has its own turn first.
    if (stop_ > read_ + at || stop_ - read_ > tail.size()) stop_ = read_ + at;
    return;
  }
}

std::string_view SoundBody::next(std::size_t most) {
  if (ended_) return {};
  if (read_ == stop_) {
    if (const auto length = trailer()) {
      source_.skip(trailer_bytes_ = *length);
      ended_ = true;
      return {};
    }
    stop_ += kWrap;
    tail_seen_ = false;
  }
  if (const auto& file = source_.file(); file && !tail_seen_) {
    const std::uint64_t left = file->size - std::min(file->size, source_.position());
    if (left > kTailBytes) {
      most = std::min<std::uint64_t>(most, left - kTailBytes);
    } else {
      tail_seen_ = true;
      find_last_chunks(left);
      if (read_ == stop_) return next(most);
    }
  }
  const std::string_view bytes = source_.some(std::min<std::uint64_t>(most, stop_ - read_));
  source_.skip(bytes.size());
  read_ += bytes.size();
  ended_ = bytes.empty();
  return bytes;
}

std::optional<std::string> SoundBody::truncation() const {
  // Some recorders state the size of the whole file.
  const std::uint64_t whole = header_.size + read_ + trailer_bytes_ + kHeading;
  if (is_placeholder(header_.stated_bytes) || header_.stated_bytes <= whole) return std::nullopt;
  return "truncated: " +
         shortfall(static_cast<double>(read_) / header_.bytes_per_second,
                   static_cast<double>(header_.stated_bytes) / header_.bytes_per_second);
}

std::string shortfall(double seconds, double stated_seconds) {
  int digits = stated_seconds < 1e4 ? 4 : 7;
  const auto shown = [&digits](double value) { return fmt::format("{:.{}g}", value, digits); };
  while (digits < 15 && shown(seconds) == shown(stated_seconds)) ++digits;
  return fmt::format("it holds {} s of the {} s that its header states", shown(seconds),
                     shown(stated_seconds));
}

}  // namespace suavity::cli
