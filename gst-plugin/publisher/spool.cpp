#include "gst-plugin/publisher/spool.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <stdexcept>
#include <system_error>

#include "common/text.h"
#include "common/user_files.h"

namespace suavity::gst {
namespace {

constexpr std::uint64_t kSegmentBytes = 256 << 10;
/// A small spool gets smaller files, so that dropping one loses only this part of it.
constexpr std::uint64_t kFewestSegments = 8;
/// The open file goes at this size if all of it is acknowledged. At a reading a second that is
/// before Linux writes it back, after 30 s; and to make a file for every reading would wear the
/// disk too.
constexpr std::uint64_t kSpentBytes = 16 << 10;
constexpr std::size_t kMaxFileBytes = 16 * kSegmentBytes;
constexpr std::chrono::minutes kReadPatience{1};

[[noreturn]] void fail(int error, const std::filesystem::path& path) {
  throw std::system_error(error, std::generic_category(), "spool-dir " + path.string());
}

SpoolFile read_spool_file(const std::filesystem::path& path) {
  const std::string bytes = common::read_user_file("spool file", path, kMaxFileBytes);
  try {
    return decode_spool_file(bytes);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format("spool file {}: {}", path.string(), error.what()));
  }
}

}  // namespace

Spool::Descriptor& Spool::Descriptor::operator=(Descriptor&& other) noexcept {
  std::swap(number_, other.number_);
  return *this;
}

Spool::Descriptor::~Descriptor() {
  if (number_ >= 0) close(number_);
}

Spool::Spool(std::filesystem::path folder, std::uint64_t max_bytes)
    : folder_(std::move(folder)), max_bytes_(max_bytes) {
  std::error_code error;
  std::filesystem::create_directories(folder_, error);
  if (error) fail(error.value(), folder_);
  // Locking the folder itself needs no room on the disk.
  lock_ = Descriptor(open(folder_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!lock_ || access(folder_.c_str(), W_OK) != 0) fail(errno, folder_);
  if (flock(lock_.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) fail(errno, folder_);
    throw std::runtime_error(
        fmt::format("spool-dir {}: another process, or an element that publishes with other "
                    "settings, is using it; give each a folder of its own",
                    folder_.string()));
  }
  recover();
}

Spool::~Spool() { close_segment(); }

std::filesystem::path Spool::path_of(std::uint64_t number) const {
  return folder_ / fmt::format("{:016}.spool", number);
}

void Spool::recover() {
  std::vector<std::uint64_t> numbers;
  for (const auto& item : std::filesystem::directory_iterator(folder_)) {
    const std::string name = item.path().filename();
    std::uint64_t number = 0;
    if (!parse_number(item.path().stem().native(), number) || path_of(number).filename() != name)
      continue;
    next_number_ = std::max(next_number_, number + 1);
    if (item.is_regular_file()) numbers.push_back(number);
  }
  std::ranges::sort(numbers);

  std::vector<std::uint64_t> empty;
  for (const std::uint64_t number : numbers) {
    const SpoolFile file = read_spool_file(path_of(number));
    damaged_bytes_ += file.damaged_bytes;
    if (file.records.empty()) {
      empty.push_back(number);
      continue;
    }
    Segment& segment = segments_.emplace_back();
    segment.number = number;
    segment.bytes = std::filesystem::file_size(path_of(number));
    segment.first = segment.oldest = size_ + 1;
    segment.end = segment.first + file.records.size();
    // The process that wrote it may have been killed before it synced.
    segment.synced = folder_synced_ = false;
    size_ += file.records.size();
    bytes_ += segment.bytes;
  }
  // Only now, so that a folder which is refused stays as it was.
  for (const std::uint64_t number : empty) unlink(path_of(number).c_str());
}

void Spool::open_segment(Index first) {
  const auto path = path_of(next_number_);
  Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  const int error = errno;
  const std::uint64_t number = next_number_++;
  if (!file) fail(error, folder_);
  file_ = std::move(file);
  folder_synced_ = false;
  Segment& segment = segments_.emplace_back();
  segment.number = number;
  segment.first = segment.oldest = segment.end = first;
  write(encode_spool_header());
}

void Spool::close_segment() {
  if (!file_) return;
  file_ = Descriptor();
  Segment& segment = segments_.back();
  segment.records = std::vector<Record>();
  if (segment.oldest == segment.end) {
    unlink(path_of(segment.number).c_str());
    bytes_ -= segment.bytes;
    segments_.pop_back();
  }
}

void Spool::write(const std::string& bytes) {
  Segment& segment = segments_.back();
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t count = ::write(file_.get(), bytes.data() + done, bytes.size() - done);
    if (count >= 0) {
      done += count;
    } else if (const int error = errno; error != EINTR) {
      // Should this fail too, the reader passes over the torn record.
      [[maybe_unused]] const int result = ftruncate(file_.get(), static_cast<off_t>(segment.bytes));
      close_segment();
      fail(error, folder_);
    }
  }
  segment.bytes += bytes.size();
  segment.synced = false;
  bytes_ += bytes.size();
}

void Spool::append(const Entry& entry) {
  if (file_ && (segments_.back().end != entry.index ||
                segments_.back().bytes >= std::min(kSegmentBytes, max_bytes_ / kFewestSegments))) {
    close_segment();
  }
  if (!file_) open_segment(entry.index);
  write(encode_record(entry.record));
  segments_.back().records.push_back(entry.record);
  ++segments_.back().end;
  ++size_;
}

void Spool::sync() {
  for (Segment& segment : segments_) {
    if (segment.synced) continue;
    const Descriptor file(open(path_of(segment.number).c_str(), O_WRONLY | O_CLOEXEC));
    if (file ? fdatasync(file.get()) != 0 : errno != ENOENT) fail(errno, folder_);
    segment.synced = true;
  }
  if (!folder_synced_ && fsync(lock_.get()) != 0) fail(errno, folder_);
  folder_synced_ = true;
}

void Spool::load(Segment& segment) {
  for (Segment& other : segments_) {
    if (!is_open(other)) other.records = std::vector<Record>();
  }
  try {
    segment.records = read_spool_file(path_of(segment.number)).records;
  } catch (const std::exception&) {
    // A disk that fails for a moment must not cost readings, nor a bad sector hold up the rest.
    const auto now = std::chrono::steady_clock::now();
    if (!unreadable_since_) unreadable_since_ = now;
    std::error_code error;
    const bool gone = !std::filesystem::exists(path_of(segment.number), error) && !error;
    if (!gone && now < *unreadable_since_ + kReadPatience) throw;
    segment.records.clear();
  }
  unreadable_since_.reset();
  const Index end = std::clamp(segment.first + segment.records.size(), segment.oldest, segment.end);
  size_ -= segment.end - end;
  segment.end = end;
}

std::vector<Entry> Spool::read_after(Index index, std::size_t limit) {
  std::vector<Entry> entries;
  for (Segment& segment : segments_) {
    const Index start = std::max(index + 1, segment.oldest);
    if (start < segment.end && segment.records.empty()) load(segment);
    for (Index i = start; i < segment.end && entries.size() < limit; ++i) {
      entries.push_back({i, segment.records[i - segment.first]});
    }
    if (!entries.empty()) break;
  }
  return entries;
}

void Spool::release(Index index) {
  while (!segments_.empty()) {
    Segment& segment = segments_.front();
    const Index oldest = std::clamp(index + 1, segment.oldest, segment.end);
    size_ -= oldest - segment.oldest;
    segment.oldest = oldest;
    if (segment.oldest < segment.end || (is_open(segment) && segment.bytes < kSpentBytes)) return;
    drop_oldest();
  }
}

void Spool::drop_oldest() {
  if (segments_.empty()) return;
  const Segment& segment = segments_.front();
  if (is_open(segment)) file_ = Descriptor();
  unlink(path_of(segment.number).c_str());
  size_ -= segment.end - segment.oldest;
  bytes_ -= segment.bytes;
  segments_.pop_front();
}

}  // namespace suavity::gst
