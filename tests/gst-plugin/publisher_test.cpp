// The publisher against a scripted gRPC server. tests/e2e has it against the real daemon.

#include "gst-plugin/publisher/publisher.h"

#include <gmock/gmock.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <gtest/gtest.h>
#include <netinet/in.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <mutex>
#include <numeric>
#include <set>
#include <thread>

#include "suavity/v1/reading_service.grpc.pb.h"
#include "tests/support/support.h"

namespace suavity::gst {
namespace {

using namespace std::chrono_literals;
using test::wait_until;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr auto kPatience = 60s;

/// Stores each (run id, sequence) once, and refuses the source "bad".
class ScriptedDaemon : public v1::ReadingService::Service {
 public:
  explicit ScriptedDaemon(std::string address) : address_(std::move(address)) {}
  ~ScriptedDaemon() override { stop(); }

  void start() {
    server_ = grpc::ServerBuilder()
                  .AddListeningPort(address_, grpc::InsecureServerCredentials())
                  .RegisterService(this)
                  .BuildAndStart();
  }
  void stop() {
    if (server_) server_->Shutdown(std::chrono::system_clock::now());
    server_.reset();
  }
  const std::string& address() const { return address_; }

  std::vector<v1::Reading> readings() const {
    const std::lock_guard lock(mutex_);
    return readings_;
  }
  std::vector<int> numbers() const {
    std::vector<int> result;
    for (const v1::Reading& reading : readings()) result.push_back(reading.stream_time().seconds());
    return result;
  }

  /// Takes readings, and never says so.
  std::atomic<bool> withholding = false;

 private:
  grpc::Status PublishReadings(
      grpc::ServerContext*,
      grpc::ServerReaderWriter<v1::PublishReadingsResponse, v1::PublishReadingsRequest>* stream)
      override {
    bool stuck = false;
    for (v1::PublishReadingsRequest request; stream->Read(&request);) {
      v1::PublishReadingsResponse response;
      std::uint64_t sequence = request.first_sequence() - 1;
      for (const v1::Reading& reading : request.readings()) {
        const std::lock_guard lock(mutex_);
        ++sequence;
        if (reading.source_id() == "bad") {
          response.add_refusals()->set_message("a bad source");
        } else if (seen_.emplace(request.run_id(), sequence).second) {
          readings_.push_back(reading);
        }
      }
      response.set_last_sequence(sequence);
      stuck |= withholding && request.readings_size() > 0;
      if (!stuck) stream->Write(response);
    }
    return grpc::Status::OK;
  }

  const std::string address_;
  mutable std::mutex mutex_;
  std::set<std::pair<std::string, std::uint64_t>> seen_;
  std::vector<v1::Reading> readings_;
  std::unique_ptr<grpc::Server> server_;
};

/// A TCP port that takes connections and never says a word.
class MutePort {
 public:
  MutePort() : socket_(socket(AF_INET, SOCK_STREAM, 0)) {
    sockaddr_in place{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
    socklen_t size = sizeof(place);
    auto* generic = reinterpret_cast<sockaddr*>(&place);
    EXPECT_EQ(
        bind(socket_, generic, size) | listen(socket_, 8) | getsockname(socket_, generic, &size),
        0);
    address = "127.0.0.1:" + std::to_string(ntohs(place.sin_port));
  }
  ~MutePort() { close(socket_); }

  std::string address;

 private:
  int socket_;
};

std::vector<int> from_to(int first, int last) {
  std::vector<int> numbers(last - first + 1);
  std::iota(numbers.begin(), numbers.end(), first);
  return numbers;
}

void publish(Publisher& publisher, int first, int last, bool live = true,
             const std::string& source_id = "c1") {
  for (int number = first; number <= last; ++number) {
    v1::Reading reading;
    reading.set_source_id(source_id);
    reading.mutable_stream_time()->set_seconds(number);
    v1::Reading detail;
    detail.mutable_detail()->set_beats(number);
    publisher.publish(reading.SerializeAsString(), detail.SerializeAsString(), live);
  }
}

bool drains(Publisher& publisher) {
  const Undelivered rest = publisher.drain(kPatience);
  return rest.queued + rest.spooled == 0;
}

class PublisherTest : public testing::Test {
 protected:
  PublisherTest() { destination_.servers = {daemon_.address()}; }

  std::unique_ptr<Publisher> make(std::size_t queue_readings = 10'000) {
    return std::make_unique<Publisher>(destination_, queue_readings,
                                       [this](Publisher::Severity, const std::string& text) {
                                         const std::lock_guard lock(mutex_);
                                         messages_.push_back(text);
                                       });
  }
  std::vector<std::string> messages() {
    const std::lock_guard lock(mutex_);
    return messages_;
  }
  bool comes_to_say(const std::string& words) {
    return wait_until([&] { return testing::Value(messages(), Contains(HasSubstr(words))); });
  }

  const test::TempDir folder_;
  ScriptedDaemon daemon_{"unix:" + (folder_ / "daemon").string()};
  Destination destination_;

 private:
  std::mutex mutex_;
  std::vector<std::string> messages_;
};

TEST_F(PublisherTest, DeliversInOrderWithTheNewestDetail) {
  const auto publisher = make();
  publish(*publisher, 1, 3000);
  daemon_.start();
  ASSERT_TRUE(drains(*publisher));
  EXPECT_EQ(daemon_.numbers(), from_to(1, 3000));
  EXPECT_FALSE(daemon_.readings().front().has_detail());
  EXPECT_EQ(daemon_.readings().back().detail().beats(), 3000);
  EXPECT_EQ(publisher->stats().counts.acknowledged, 3000);
  EXPECT_EQ(publisher->stats().server, daemon_.address());
}

TEST_F(PublisherTest, ARefusedReadingHoldsUpNoOther) {
  daemon_.start();
  const auto publisher = make();
  publish(*publisher, 1, 1);
  publish(*publisher, 2, 2, true, "bad");
  publish(*publisher, 3, 3);
  ASSERT_TRUE(drains(*publisher));
  EXPECT_THAT(daemon_.numbers(), ElementsAre(1, 3));
  EXPECT_EQ(publisher->stats().counts.refused, 1);
  EXPECT_THAT(messages(), ElementsAre(HasSubstr("a bad source")));
}

TEST_F(PublisherTest, LiveReadingsPushOutTheOldestAndSaySo) {
  const auto publisher = make(10);
  publish(*publisher, 1, 25);
  EXPECT_EQ(publisher->stats().counts.dropped, 15);
  EXPECT_TRUE(comes_to_say("dropped the oldest"));
  daemon_.start();
  ASSERT_TRUE(drains(*publisher));
  EXPECT_EQ(daemon_.numbers(), from_to(16, 25));
}

TEST_F(PublisherTest, OtherReadingsWaitForRoom) {
  const auto publisher = make(10);
  std::jthread producer([&] { publish(*publisher, 1, 200, false); });
  EXPECT_TRUE(comes_to_say("cannot publish"));
  EXPECT_TRUE(wait_until([&] { return publisher->stats().counts.published == 10; }));
  daemon_.start();
  producer.join();
  ASSERT_TRUE(drains(*publisher));
  EXPECT_EQ(daemon_.numbers(), from_to(1, 200));
}

TEST_F(PublisherTest, AnInterruptionEndsEveryWaitAndLosesNothing) {
  const auto publisher = make(10);
  std::jthread producer([&] {
    publish(*publisher, 1, 11, false);
    publisher->drain(24h);
  });
  EXPECT_TRUE(wait_until([&] { return publisher->stats().counts.published == 10; }));
  publisher->set_interrupted(true);
  producer.join();
  EXPECT_EQ(publisher->close().rest.queued, 11);
}

TEST_F(PublisherTest, ResendsWhatARestartedDaemonLeftUnanswered) {
  daemon_.withholding = true;
  daemon_.start();
  const auto publisher = make();
  publish(*publisher, 1, 50);
  ASSERT_TRUE(wait_until([&] { return !daemon_.readings().empty(); }));
  EXPECT_EQ(publisher->drain(0s).queued, 50);
  daemon_.stop();
  daemon_.withholding = false;
  daemon_.start();
  ASSERT_TRUE(wait_until([&] { return publisher->stats().counts.acknowledged == 50; }));
  EXPECT_EQ(daemon_.numbers(), from_to(1, 50));
}

TEST_F(PublisherTest, FailsOverPastAbsentMuteAndStalledDaemons) {
  const MutePort mute;
  ScriptedDaemon stalled("unix:" + (folder_ / "stalled").string());
  stalled.withholding = true;
  stalled.start();
  daemon_.start();
  destination_.servers = {"unix:" + (folder_ / "absent").string(), mute.address, stalled.address(),
                          daemon_.address()};
  destination_.ack_timeout = 1s;
  const auto publisher = make();
  publish(*publisher, 1, 50);
  ASSERT_TRUE(drains(*publisher));
  EXPECT_EQ(daemon_.numbers(), from_to(1, 50));
  EXPECT_THAT(messages(), Contains(HasSubstr(mute.address)));
  EXPECT_THAT(messages(), Contains(HasSubstr(stalled.address())));
}

TEST_F(PublisherTest, EndsWhileConnecting) {
  const MutePort mute;
  destination_.servers = {mute.address};
  for (int i = 0; i < 50; ++i) {
    const auto publisher = make();
    publish(*publisher, 1, 3);
    std::this_thread::sleep_for(i * 50us);
    EXPECT_EQ(publisher->close().rest.queued, 3);
  }
}

TEST_F(PublisherTest, ManyShareOneBacklogAndComeAndGo) {
  daemon_.start();
  destination_.spool_dir = folder_ / "spool";
  {
    std::vector<std::jthread> threads;
    threads.reserve(4);
    for (int thread = 0; thread < 4; ++thread) {
      threads.emplace_back([this, thread] {
        for (int first = thread * 500 + 1; first < thread * 500 + 500; first += 50) {
          const auto publisher = make(20);
          publish(*publisher, first, first + 49, false);
          EXPECT_TRUE(drains(*publisher));
        }
      });
    }
  }
  std::vector<int> numbers = daemon_.numbers();
  std::ranges::sort(numbers);
  EXPECT_EQ(numbers, from_to(1, 2000));
}

TEST_F(PublisherTest, TheSpoolOutlivesItsPublisherAndATornEnd) {
  destination_.spool_dir = folder_ / "spool";
  auto publisher = make(5);
  publish(*publisher, 1, 100, false);
  const Undelivered rest = publisher->drain(0s);
  EXPECT_EQ(rest.queued, 0);
  EXPECT_EQ(rest.spooled, 100);
  publisher.reset();
  const auto file = std::filesystem::directory_iterator(destination_.spool_dir)->path();
  std::filesystem::resize_file(file, std::filesystem::file_size(file) - 3);

  daemon_.start();
  publisher = make();
  publish(*publisher, 100, 120);
  ASSERT_TRUE(drains(*publisher));
  EXPECT_EQ(daemon_.numbers(), from_to(1, 120));
  EXPECT_EQ(publisher->stats().counts.recovered, 99);
  EXPECT_THAT(messages(), Contains(HasSubstr("damaged bytes")));
  publisher.reset();
  EXPECT_TRUE(std::filesystem::is_empty(destination_.spool_dir));
}

/// Makes writes fail part of the way through, as on a full disk.
class FileSizeLimit {
 public:
  explicit FileSizeLimit(rlim_t bytes) : handler_(std::signal(SIGXFSZ, SIG_IGN)) {
    getrlimit(RLIMIT_FSIZE, &before_);
    const rlimit limit{bytes, before_.rlim_max};
    setrlimit(RLIMIT_FSIZE, &limit);
  }
  ~FileSizeLimit() {
    setrlimit(RLIMIT_FSIZE, &before_);
    std::signal(SIGXFSZ, handler_);
  }

 private:
  rlimit before_{};
  void (*handler_)(int);
};

TEST_F(PublisherTest, ADiskThatFailsLeavesReadingsInMemoryUntilItRecovers) {
  destination_.spool_dir = folder_ / "spool";
  auto publisher = make();
  publish(*publisher, 1, 10);
  ASSERT_EQ(publisher->drain(0s).spooled, 10);
  Undelivered rest;
  {
    const FileSizeLimit full(30);
    publish(*publisher, 11, 20);
    rest = publisher->drain(0s);
  }
  EXPECT_EQ(rest.queued, 10);
  EXPECT_TRUE(comes_to_say("readings wait in memory"));
  ASSERT_TRUE(wait_until([&] { return publisher->stats().counts.spooled == 20; }));
  publisher.reset();

  daemon_.start();
  publisher = make();
  ASSERT_TRUE(drains(*publisher));
  EXPECT_EQ(daemon_.numbers(), from_to(1, 20));
  EXPECT_THAT(messages(), testing::Not(Contains(HasSubstr("damaged"))));
}

}  // namespace
}  // namespace suavity::gst
