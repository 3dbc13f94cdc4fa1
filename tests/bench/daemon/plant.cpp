// One thread drives every stream, with readings that were serialised beforehand, so that the load
// leaves most of the computer to the daemon.

#include "tests/bench/daemon/plant.h"

#include <fmt/core.h>
#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>

#include <algorithm>
#include <deque>
#include <functional>
#include <utility>

#include "daemon/support/bytes.h"
#include "daemon/support/clock.h"
#include "daemon/support/text.h"
#include "suavity/v1/publish.pb.h"
#include "suavity/v1/query.pb.h"

namespace suavity::bench {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::system_clock;
using Action = std::function<void()>;

/// A call whose events are Actions in a completion queue.
class Stream {
 public:
  Stream(const std::string& address, const std::string& method, grpc::CompletionQueue& queue,
         std::function<void(const std::string&)> on_response)
      : call_(grpc::GenericStub(proto::Connection(address, {}).channel())
                  .PrepareCall(&context_, "/suavity.v1.ReadingService/" + method, &queue)),
        on_response_(std::move(on_response)) {
    call_->StartCall(&started_);
  }

  void send(std::string request) {
    outbox_.push_back(std::move(request));
    if (!writing_) write_next();
  }

  void cancel() { context_.TryCancel(); }

 private:
  void write_next() {
    writing_ = !outbox_.empty();
    if (!writing_) return;
    const grpc::Slice slice(outbox_.front());
    outbox_.pop_front();
    call_->Write(grpc::ByteBuffer(&slice, 1), &written_);
  }

  grpc::ClientContext context_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> call_;
  std::function<void(const std::string&)> on_response_;
  std::deque<std::string> outbox_;
  bool writing_ = true;
  grpc::ByteBuffer response_;
  Action started_ = [this] {
    call_->Read(&response_, &read_);
    write_next();
  };
  Action written_ = [this] { write_next(); };
  Action read_ = [this] {
    grpc::Slice slice;
    if (!response_.DumpToSingleSlice(&slice).ok()) throw std::runtime_error("a response is bad");
    response_.Clear();
    on_response_({slice.begin(), slice.end()});
    call_->Read(&response_, &read_);
  };
};

class Source {
 public:
  /// `answered` is called once the stream is open.
  Source(const std::string& address, grpc::CompletionQueue& queue, int index, double clip_seconds,
         Action answered)
      : source_id_(fmt::format("live{}", index)),
        clip_bytes_(static_cast<std::size_t>(clip_seconds * kRateHz) * 2),
        answered_(std::move(answered)),
        stream_(address, "PublishReadings", queue, std::bind_front(&Source::on_response, this)) {
    v1::PublishReadingsRequest request = about_clips();
    if (clip_seconds > 0) {
      (*request.mutable_clips()->mutable_offers()->mutable_seconds())[source_id_] = clip_seconds;
    }
    stream_.send(request.SerializeAsString());
  }

  void send(const std::string& sample, std::int64_t time_ns) {
    v1::Reading rest;
    rest.set_source_id(source_id_);
    rest.mutable_stream_time()->set_seconds(++sequence_);
    daemon::set_ns(rest.mutable_time(), time_ns);
    v1::PublishReadingsRequest request;
    request.set_run_id(run_id_);
    request.set_first_sequence(sequence_);
    std::string bytes = request.SerializeAsString();
    daemon::put_field(bytes, v1::PublishReadingsRequest::kReadingsFieldNumber,
                      rest.SerializeAsString() + sample);
    stream_.send(std::move(bytes));
  }

  void cancel() { stream_.cancel(); }

 private:
  static constexpr int kRateHz = 48'000;
  static constexpr std::size_t kPieceBytes = 64 << 10;

  static v1::PublishReadingsRequest about_clips() {
    v1::PublishReadingsRequest request;
    request.set_run_id("clips");
    request.set_first_sequence(1);
    return request;
  }

  void on_response(const std::string& bytes) {
    const auto response = daemon::parse_stored<v1::PublishReadingsResponse>(bytes);
    if (response.refusals_size() > 0) throw std::runtime_error(response.refusals(0).message());
    if (answered_) std::exchange(answered_, {})();
    if (response.run_id() == run_id_) return;
    if (response.has_clip_call()) {
      call_number_ = response.clip_call().call_number();
      unsent_bytes_ = clip_bytes_;
    }
    if (unsent_bytes_ == 0) return;
    v1::PublishReadingsRequest request = about_clips();
    v1::ClipUpload::Piece& piece = *request.mutable_clips()->mutable_piece();
    piece.set_call_number(call_number_);
    piece.set_total_bytes(clip_bytes_);
    piece.set_sample_rate_hz(kRateHz);
    piece.mutable_samples()->assign(std::min(unsent_bytes_, kPieceBytes), 'x');
    unsent_bytes_ -= piece.samples().size();
    stream_.send(request.SerializeAsString());
  }

  const std::string source_id_;
  const std::string run_id_ = daemon::random_hex(16);
  const std::size_t clip_bytes_;
  Action answered_;
  std::int64_t sequence_ = 0;
  std::uint64_t call_number_ = 0;
  std::size_t unsent_bytes_ = 0;
  Stream stream_;
};

class Driver {
 public:
  Driver(const std::string& address, const Plant::Size& size) {
    for (v1::Reading reading : samples()) {
      reading.clear_source_id();
      reading.clear_time();
      reading.clear_stream_time();
      samples_.push_back(reading.SerializeAsString());
    }
    for (int index = 0; index < size.subscribers; ++index) subscribe(address, size, index);
    for (int index = 0; index < size.sources; ++index) {
      ++connecting_;
      sources_.emplace_back(address, queue_, index, index < size.with_clips ? size.clip_seconds : 0,
                            [this] { --connecting_; });
      serve_until([this] { return connecting_ < kConnectingAtOnce; });
    }
    serve_until([this] { return connecting_ == 0; });
  }
  Driver(const Driver&) = delete;
  Driver& operator=(const Driver&) = delete;

  ~Driver() {
    std::ranges::for_each(sources_, &Source::cancel);
    std::ranges::for_each(subscribers_, &Stream::cancel);
    queue_.Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue_.Next(&tag, &ok);) {
    }
  }

  std::vector<Seconds> run(const std::atomic<bool>& stopping) {
    const auto start = Clock::now();
    const std::size_t count = sources_.size();
    std::size_t sent = 0;
    for (; !stopping; ++sent) {
      const auto due = start + std::chrono::nanoseconds(daemon::kSecondNs * sent / count);
      while (serve(due)) {
      }
      sources_[sent % count].send(samples_[(sent / count + 7 * (sent % count)) % samples_.size()],
                                  due.time_since_epoch().count());
    }
    serve_until([&] { return delays_.size() == sent; });
    std::ranges::sort(delays_);
    return delays_;
  }

 private:
  static constexpr int kConnectingAtOnce = 50;

  void subscribe(const std::string& address, const Plant::Size& size, int index) {
    v1::WatchReadingsRequest request;
    for (int source = index; source < size.sources; source += size.subscribers) {
      request.add_source_ids(fmt::format("live{}", source));
    }
    ++connecting_;
    const auto on_response = [this, open = false](const std::string& bytes) mutable {
      if (!std::exchange(open, true)) --connecting_;
      const std::int64_t now_ns = daemon::now_ns();
      if (!delivery_.ParseFromString(bytes)) throw std::runtime_error("a response is bad");
      for (const v1::Reading& reading : delivery_.readings()) {
        delays_.emplace_back(std::chrono::nanoseconds(now_ns - daemon::to_ns(reading.time())));
      }
    };
    subscribers_.emplace_back(address, "WatchReadings", queue_, on_response)
        .send(request.SerializeAsString());
  }

  /// False if no event came by then.
  bool serve(Clock::time_point deadline) {
    void* tag = nullptr;
    bool ok = false;
    if (queue_.AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return false;
    if (!ok) throw std::runtime_error("a stream to the daemon broke");
    (*static_cast<Action*>(tag))();
    return true;
  }

  void serve_until(const std::function<bool()>& done) {
    for (const auto deadline = Clock::now() + 60s; !done();) {
      if (!serve(deadline)) throw std::runtime_error("the daemon does not answer");
    }
  }

  grpc::CompletionQueue queue_;
  std::vector<std::string> samples_;
  std::deque<Source> sources_;
  std::deque<Stream> subscribers_;
  int connecting_ = 0;
  v1::WatchReadingsResponse delivery_;
  std::vector<Seconds> delays_;
};

}  // namespace

Plant::Plant(const std::string& address, const Size& size)
    : delays_(
          std::async(std::launch::async, [this, driver = std::make_unique<Driver>(address, size)] {
            return driver->run(stopping_);
          })) {}

std::vector<Seconds> Plant::finish() {
  stopping_ = true;
  return delays_.get();
}

}  // namespace suavity::bench
