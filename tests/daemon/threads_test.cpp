// The daemon's threads at work together. Calls enter by the Api, so that TSan sees every lock.

#include <gtest/gtest.h>

#include <future>

#include "daemon/daemon.h"
#include "daemon/log/local_log.h"
#include "suavity/v1/publish.pb.h"
#include "suavity/v1/query.pb.h"
#include "suavity/v1/source.pb.h"
#include "tests/support/support.h"

namespace suavity::daemon {
namespace {

using namespace std::chrono_literals;

/// A client that has all its requests ready, and takes a response only when it asks for one.
class Client {
 public:
  Client(Api& api, const std::string& method, std::deque<std::string> requests) {
    wire_->requests = std::move(requests);
    wire_->call = call_ = api.open("/suavity.v1." + method, {}, wire_);
    call_->start();
  }
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() { call_->cancel(); }

  /// Nothing once the call has ended.
  template <typename Response>
  std::optional<Response> next() {
    std::unique_lock lock(wire_->mutex);
    wire_->changed.wait(lock, [this] { return wire_->response || wire_->status; });
    if (!wire_->response) return std::nullopt;
    auto response = parse_request<Response>(*std::exchange(wire_->response, std::nullopt));
    call_->sent();
    return response;
  }

 private:
  struct Wire : Transport {
    void read() override {
      if (requests.empty()) return call.lock()->received_all();
      call.lock()->received(std::move(requests.front()));
      requests.pop_front();
    }
    void write(std::string message) override {
      const std::lock_guard lock(mutex);
      EXPECT_FALSE(response) << "a write came before the last was taken";
      response = std::move(message);
      changed.notify_one();
    }
    void finish(const Status& end) override {
      const std::lock_guard lock(mutex);
      EXPECT_FALSE(status) << "the call ended twice";
      status = end;
      changed.notify_one();
    }

    std::weak_ptr<Call> call;
    std::deque<std::string> requests;
    std::mutex mutex;
    std::condition_variable changed;
    std::optional<std::string> response;
    std::optional<Status> status;
  };

  std::shared_ptr<Wire> wire_ = std::make_shared<Wire>();
  std::shared_ptr<Call> call_;
};

constexpr int kReadings = 2500;
constexpr int kBatch = 50;

void publish(Api& api, const std::string& source_id) {
  std::deque<std::string> requests;
  for (int first = 0; first < kReadings; first += kBatch) {
    v1::PublishReadingsRequest request;
    request.set_run_id(source_id);
    request.set_first_sequence(first + 1);
    for (int number = first; number < first + kBatch; ++number) {
      v1::Reading& reading = *request.add_readings();
      reading.set_source_id(source_id);
      reading.set_state(v1::Reading::SILENT);
      reading.mutable_time()->set_seconds(number);
    }
    requests.push_back(request.SerializeAsString());
  }
  Client client(api, "ReadingService/PublishReadings", std::move(requests));
  for (int last = kBatch; last <= kReadings; last += kBatch) {
    ASSERT_EQ(client.next<v1::PublishReadingsResponse>().value().last_sequence(), last);
  }
}

/// Starts a new watch from its cursor every few responses.
void watch(Api& api, const std::string& source_id) {
  v1::WatchReadingsRequest request;
  request.add_source_ids(source_id);
  request.mutable_start_time();
  for (int next = 0; next < kReadings;) {
    Client client(api, "ReadingService/WatchReadings", {request.SerializeAsString()});
    for (int count = 0; count < 3 && next < kReadings; ++count) {
      const auto response = client.next<v1::WatchReadingsResponse>().value();
      for (const auto& reading : response.readings()) ASSERT_EQ(reading.time().seconds(), next++);
      request.set_cursor(response.cursor());
    }
  }
}

/// Whenever they are asked, history and trend are of some first readings, each counted once.
void query(Api& api, const std::string& source_id) {
  v1::ListReadingsRequest list;
  list.set_source_id(source_id);
  list.set_page_size(kReadings);
  v1::GetTrendRequest get;
  get.set_source_id(source_id);
  get.mutable_bucket_duration()->set_seconds(60);
  for (int count = 0; count < kReadings;) {
    const auto page = Client(api, "ReadingService/ListReadings", {list.SerializeAsString()})
                          .next<v1::ListReadingsResponse>();
    if (!page) continue;
    count = 0;
    for (const auto& reading : page->readings()) ASSERT_EQ(reading.time().seconds(), count++);
    const auto trend =
        Client(api, "ReadingService/GetTrend", {get.SerializeAsString()}).next<v1::Trend>().value();
    for (int index = 0; index + 1 < trend.buckets_size(); ++index) {
      ASSERT_EQ(trend.buckets(index).reading_count(), 60U);
    }
  }
}

TEST(Daemon, PublishersWatchersAndQueriesAgreeWhileAllRun) {
  const test::TempDir folder;
  Config config;
  config.listen.port = config.http.port = 0;
  config.data_dir = folder.path();
  Daemon daemon(config);
  Api& api = daemon.context().api;

  std::vector<std::future<void>> tasks;
  for (const char* source_id : {"a", "b"}) {
    // The second publisher resends all that the first does.
    for (auto* task : {watch, query, publish, publish}) {
      tasks.push_back(std::async(std::launch::async, task, std::ref(api), source_id));
    }
  }
  tasks.push_back(std::async(std::launch::async, [&] {
    publish(api, "doomed");
    v1::DeleteSourceRequest request;
    request.set_source_id("doomed");
    EXPECT_TRUE(Client(api, "SourceService/DeleteSource", {request.SerializeAsString()})
                    .next<v1::Source>());
  }));
  for (auto& task : tasks) {
    while (task.wait_for(10ms) != std::future_status::ready) daemon.tick();
    task.get();
  }
  EXPECT_EQ(daemon.counts().stored, 3 * kReadings);
  EXPECT_EQ(daemon.counts().duplicate, 2 * kReadings);
  EXPECT_EQ(daemon.feed().source_count(), 2U);
}

TEST(Feed, ForgetsTheOldestReadingsPastItsBound) {
  Feed feed(10'000);
  feed.put_source({1, "a", nullptr, nullptr});
  for (std::int64_t position = 1; position <= 100; ++position) {
    feed.add({std::make_shared<LiveReading>(
        LiveReading{{0, position}, 1, 0, std::string(1000, 'x'), ""})});
  }
  EXPECT_FALSE(feed.after(89, {}, SIZE_MAX));
  EXPECT_EQ(feed.after(95, {}, SIZE_MAX).value().readings.size(), 5U);
  EXPECT_EQ(feed.after(95, {}, 1).value().position, 96);
  EXPECT_EQ(feed.after(0, {{"b"}, ""}, SIZE_MAX).value().position, 100);
}

class WriterTest : public testing::Test, public Module {
 protected:
  // Not in the constructor, since the writer calls this object.
  void SetUp() override {
    store_.writable().script("CREATE TABLE texts (text)");
    writer_.add_module(*this);
    writer_.add_kind("note", [this](Transaction& transaction, const std::string& text) {
      if (text == "bad") throw Error(Code::kInvalidArgument, "refused");
      transaction.db.execute("INSERT INTO texts VALUES (?)", text);
      ++count_;
      if (text == "large" && full_) throw StoreError("no room");
      return std::to_string(count_);
    });
    writer_.start();
  }
  void TearDown() override { writer_.stop(); }

  void load(Database& db) override { count_ = *db.integer("SELECT count(*) FROM texts"); }

  Tidied tidy(Transaction&, bool) override {
    if (untidy_) throw StoreError("damaged");
    return Tidied::kNothing;
  }

  std::string notes() {
    const Store::Snapshot db = store_.read();
    std::string all;
    for (Rows rows = db->query("SELECT text FROM texts"); rows.next();) all += rows.bytes(0);
    return all;
  }

  test::TempDir folder_;
  Store store_{folder_.path()};
  Health health_;
  Writer writer_{store_, health_, {1ms, true}};
  LocalLog log_{writer_};
  std::int64_t count_ = 0;
  std::atomic<bool> full_ = true;
  std::atomic<bool> untidy_ = false;
};

TEST_F(WriterTest, KeepsEntriesThroughFailuresAndAppliesThemOnce) {
  std::atomic<int> done = 0;
  for (const char* text : {"large", "after"}) {
    log_.append({.kind = "note", .payload = text, .done = [&](const Outcome&) { ++done; }});
  }
  ASSERT_TRUE(test::wait_until([&] { return writer_.failure_count() >= 2; }));
  EXPECT_EQ(log_.problem(), "no room");
  EXPECT_EQ(log_.commit("note", "urgent"), "1");
  EXPECT_THROW(log_.commit("note", "large"), Error);
  EXPECT_EQ(done, 0);

  full_ = false;
  ASSERT_TRUE(test::wait_until([&] { return done == 2; }));
  EXPECT_THROW(log_.commit("note", "bad"), Error);
  EXPECT_EQ(log_.commit("note", "last"), "4");
  EXPECT_EQ(notes(), "urgentlargeafterlast");
  EXPECT_EQ(log_.problem(), "");
}

TEST_F(WriterTest, StoresEntriesWhileHousekeepingFails) {
  untidy_ = true;
  for (int count = 1; writer_.failure_count() < 2; ++count) {
    ASSERT_EQ(log_.commit("note", "x"), std::to_string(count));
    ASSERT_EQ(log_.problem(), "");
  }
  EXPECT_EQ(in_one_line(health_.problems(), Effect::kDegraded),
            "cannot roll up or expire readings: damaged");
  EXPECT_TRUE(alerts_work(health_.problems()));
  untidy_ = false;
  EXPECT_TRUE(test::wait_until([&] { return health_.problems().empty(); }));
}

TEST_F(WriterTest, RefusesEntriesWhenTooManyWait) {
  log_.append({"note", "large"});
  const std::string text(kMaxPayloadBytes, 'x');
  int accepted = 0;
  const std::string error = test::error_of<Error>([&] {
    for (; accepted < 1000; ++accepted) log_.append({"note", text});
  });
  EXPECT_EQ(accepted, 128);
  EXPECT_TRUE(error.starts_with("too much is waiting")) << error;
}

}  // namespace
}  // namespace suavity::daemon
