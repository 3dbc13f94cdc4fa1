#include "daemon/archive/feed.h"

#include <algorithm>

namespace suavity::daemon {
namespace {

std::size_t size_of(const LiveReading& reading) {
  return reading.body.size() + reading.detail.size() + sizeof reading;
}

std::int64_t position_of(const std::shared_ptr<const LiveReading>& reading) {
  return reading->place.position;
}

std::size_t hash_of(std::string_view source_id) { return std::hash<std::string_view>()(source_id); }

}  // namespace

SourceFilter::SourceFilter(Ids source_ids, std::string prefix)
    : source_ids_(std::move(source_ids)), prefix_(std::move(prefix)) {
  if (source_ids_.empty() || !prefix_.empty()) sieve_.set();
  for (const std::string& source_id : source_ids_) sieve_.set(hash_of(source_id) % sieve_.size());
}

bool SourceFilter::matches(std::string_view source_id) const {
  if (prefix_.empty()) return source_ids_.empty() || source_ids_.contains(source_id);
  return source_id.starts_with(prefix_) || source_ids_.contains(source_id);
}

std::vector<SourceView> Feed::sources(std::string_view prefix, std::string_view after,
                                      std::size_t limit) const {
  const std::lock_guard lock(mutex_);
  std::vector<SourceView> found;
  for (auto it = after < prefix ? by_id_.lower_bound(prefix) : by_id_.upper_bound(after);
       it != by_id_.end() && it->first.starts_with(prefix) && found.size() < limit; ++it) {
    found.push_back(it->second->view);
  }
  return found;
}

std::optional<SourceView> Feed::find(std::string_view source_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = by_id_.find(source_id);
  return found == by_id_.end() ? std::nullopt : std::optional(found->second->view);
}

std::size_t Feed::source_count() const {
  const std::lock_guard lock(mutex_);
  return by_id_.size();
}

std::optional<Feed::Unsettled> Feed::unsettled(std::string_view source_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = by_id_.find(source_id);
  if (found == by_id_.end()) return std::nullopt;
  return Unsettled{found->second->view, found->second->unsettled};
}

std::int64_t Feed::head() const {
  const std::lock_guard lock(mutex_);
  return head_;
}

Feed::Batch Feed::latest(const SourceFilter& filter) const {
  Batch batch{.readings = {}, .caught_up = true};
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [source_id, source] : by_id_) {
      if (filter.matches(source_id)) batch.readings.push_back(source->view.latest);
    }
    batch.position = head_;
  }
  std::ranges::sort(batch.readings, {}, position_of);
  return batch;
}

std::optional<Feed::Batch> Feed::after(std::int64_t position, const SourceFilter& filter,
                                       std::size_t max_bytes) const {
  const std::lock_guard lock(mutex_);
  if (position < floor_) {
    const auto has_news = [&](const auto& source) {
      return position_of(source.second->view.latest) > position && filter.matches(source.first);
    };
    if (std::ranges::any_of(by_id_, has_news)) return std::nullopt;
    // Other sources' backlog need not send this watcher to the store.
    return Batch{.readings = {}, .position = head_, .caught_up = true};
  }
  Batch batch{.readings = {}, .position = position};
  auto it = std::ranges::upper_bound(recent_, position, {}, &Recent::position);
  for (std::size_t bytes = 0; it != recent_.end() && bytes < max_bytes; ++it) {
    batch.position = it->position;
    if (!filter.may_match(it->id_hash)) continue;
    const auto source = by_key_.find(it->reading->source_key);
    if (source == by_key_.end() || !filter.matches(source->second.view.source_id)) continue;
    batch.readings.push_back(it->reading);
    bytes += size_of(*it->reading);
  }
  batch.caught_up = it == recent_.end();
  return batch;
}

std::shared_ptr<void> Feed::subscribe(SourceFilter filter, std::function<void()> wake) {
  std::shared_ptr<Subscriber> subscriber(new Subscriber{std::move(filter), std::move(wake)},
                                         [this](const Subscriber* gone) {
                                           const std::unique_ptr<const Subscriber> owner(gone);
                                           const std::lock_guard lock(mutex_);
                                           subscribers_.erase(gone);
                                         });
  const std::lock_guard lock(mutex_);
  subscribers_.insert(subscriber.get());
  return subscriber;
}

void Feed::start_at(std::int64_t position) {
  const std::lock_guard lock(mutex_);
  floor_ = head_ = position;
}

void Feed::put_source(const SourceView& source, std::vector<Place> unsettled) {
  const std::lock_guard lock(mutex_);
  const auto [it, added] = by_key_.try_emplace(
      source.key, Source{source, std::move(unsettled), hash_of(source.source_id)});
  it->second.view.profile = source.profile;
  if (added && source.latest) by_id_[source.source_id] = &it->second;
}

void Feed::remove_source(std::int64_t key) {
  const std::lock_guard lock(mutex_);
  if (const auto node = by_key_.extract(key)) by_id_.erase(node.mapped().view.source_id);
}

void Feed::add(const Readings& readings) {
  const std::lock_guard lock(mutex_);
  const std::int64_t old_head = head_;
  std::vector<const Source*> touched;
  for (const auto& reading : readings) {
    head_ = position_of(reading);
    const auto found = by_key_.find(reading->source_key);
    if (found == by_key_.end()) continue;
    Source& source = found->second;
    if (!source.view.latest) by_id_[source.view.source_id] = &source;
    if (!source.view.latest || position_of(source.view.latest) <= old_head) {
      touched.push_back(&source);
    }
    source.view.latest = reading;
    source.unsettled.push_back(reading->place);
    recent_.push_back({head_, source.id_hash, reading});
    recent_bytes_ += size_of(*reading);
  }
  for (; recent_bytes_ > memory_bytes_; recent_.pop_front()) {
    floor_ = recent_.front().position;
    recent_bytes_ -= size_of(*recent_.front().reading);
  }
  wake_subscribers(touched);
}

void Feed::wake_subscribers(const std::vector<const Source*>& touched) const {
  for (const Subscriber* subscriber : subscribers_) {
    const auto wanted = [&](const Source* source) {
      return subscriber->filter.may_match(source->id_hash) &&
             subscriber->filter.matches(source->view.source_id);
    };
    if (std::ranges::any_of(touched, wanted)) subscriber->wake();
  }
}

std::vector<Feed::Unsettled> Feed::due(std::size_t min_count, std::int64_t old_position,
                                       std::size_t max_sources, std::size_t max_readings) const {
  const std::lock_guard lock(mutex_);
  std::vector<const Source*> candidates;
  for (const auto& [key, source] : by_key_) {
    const auto& places = source.unsettled;
    if (!places.empty() && (places.size() >= min_count || places[0].position <= old_position)) {
      candidates.push_back(&source);
    }
  }
  // The one that has waited longest goes first, so that busy sources cannot crowd it out.
  const auto first = static_cast<std::ptrdiff_t>(std::min(candidates.size(), max_sources));
  std::ranges::partial_sort(candidates, candidates.begin() + first, {},
                            [](const Source* each) { return each->unsettled[0].position; });
  std::vector<Unsettled> chosen;
  std::size_t readings = 0;
  for (const Source* source : candidates) {
    if (chosen.size() >= max_sources || readings >= max_readings) break;
    chosen.push_back({source->view, source->unsettled});
    readings += source->unsettled.size();
  }
  return chosen;
}

void Feed::settled(std::int64_t key, std::int64_t position) {
  const std::lock_guard lock(mutex_);
  const auto source = by_key_.find(key);
  if (source == by_key_.end()) return;
  auto& places = source->second.unsettled;
  places.erase(places.begin(), std::ranges::upper_bound(places, position, {}, &Place::position));
  places.shrink_to_fit();
}

std::int64_t Feed::settled_position() const {
  const std::lock_guard lock(mutex_);
  std::int64_t position = head_;
  for (const auto& [key, source] : by_key_) {
    if (!source.unsettled.empty()) position = std::min(position, source.unsettled[0].position - 1);
  }
  return position;
}

}  // namespace suavity::daemon
