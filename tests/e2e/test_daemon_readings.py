"""Publishing, watching, history, trends and sources, against a real suavityd."""

import random
import threading
from collections import Counter

import pytest
from clients import (START, Code, Reading, batches, connect, failure, heavy_reading, numbers,
                     reading, take)
from harness import PATIENCE, wait_until
from suavity.v1 import publish_pb2

Refusal = publish_pb2.Refusal
DETAIL = {"period_seconds": 0.1, "envelope": [1, 0.5], "pulses": [0, 0.25], "beats": 4}


def configured(start_daemon, tmp_path, text):
    (tmp_path / "suavityd.conf").write_text(text)
    return start_daemon("--config", tmp_path / "suavityd.conf")


def full_reading(number, rounded):
    def value(low, high, decimals):
        exact = rng.uniform(low, high)
        return round(exact, decimals) if rounded else exact

    def scores():
        return {name: value(0, 1, 4) for name in ("rhythmic", "tonal", "harmonic", "overall")}

    rng = random.Random(number)
    full = reading(
        number, suavity=scores(), spread=scores(), level_dbfs=value(-90, 0, 1), clipped_share=0,
        cycle={"period_seconds": value(0, 2, 7), "count": 32, "confidence": value(0, 1, 4)},
        received_share=1, tonal_centre_hz=value(20, 4000, 2), clock=Reading.NTP,
        prominent_tones=[{"frequency_hz": value(90, 8000, 2), "tone_to_noise_db": -0.0}] * 4,
        signature={"bands_db": [value(-90, 0, 1) for _ in range(22)]}, bandwidth_hz=8000)
    full.time.nanos = rng.randrange(10**9)
    return full


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_readings_come_back_as_they_were_sent(daemon, ending):
    sent = [full_reading(number, rounded=number % 2) for number in range(200)]
    # Field 1000, as a later publisher might send.
    sent[7] = Reading.FromString(sent[7].SerializeToString() + b"\xc2\x3e\x02hi")
    # A proto2 group, under the number of a field that is known.
    sent[8].suavity.MergeFromString(b"\x0b\x08\x01\x0c")
    connect(daemon).publish(sent)
    before = connect(daemon).source()
    getattr(daemon, ending)()
    client = connect(daemon.start())
    assert client.history() == sent
    assert client.source() == before
    assert before.latest_reading == sent[-1]


def test_only_the_latest_reading_keeps_its_detail(daemon):
    client = connect(daemon)
    watches = [client.watch(), client.watch(omit_detail=True)]
    assert all(next(watch).caught_up for watch in watches)
    client.publish([reading(number, detail=DETAIL) for number in range(2)])
    assert [[each.HasField("detail") for each in take(watch, 2)] for watch in watches] == [
        [True, True], [False, False]]
    client = connect(daemon.restart())
    assert client.source().latest_reading == reading(1, detail=DETAIL)
    assert client.list_sources(omit_detail=True).sources[0].latest_reading == reading(1)
    assert client.history() == [reading(0), reading(1)]


def test_a_resend_changes_nothing_however_it_is_cut_or_ordered(daemon):
    def send(first, last, size):
        return sum(ack.duplicate_count for ack in connect(daemon).publish(
            map(reading, range(first, last + 1)), run_id="run", first_sequence=first, size=size))

    assert send(21, 30, 4) == 0
    assert send(1, 10, 10) == 0
    daemon.kill()
    daemon.start()
    assert send(5, 35, 7) == 16
    trend = connect(daemon).trend()
    assert send(1, 35, 1) == 35
    assert numbers(connect(daemon).history()) == list(range(1, 36))
    assert connect(daemon).trend() == trend


def test_each_batch_is_acknowledged_in_order(daemon):
    requests = list(batches(map(reading, range(300)), run_id="run", size=3))
    requests.insert(50, publish_pb2.PublishReadingsRequest(run_id="run", first_sequence=151))
    acks = connect(daemon).readings.PublishReadings(iter(requests), timeout=PATIENCE)
    assert [ack.last_sequence for ack in acks] == sorted([*range(3, 301, 3), 150])


def test_a_refused_reading_names_its_fault_and_blocks_no_other(daemon):
    faults = {
        "source id": reading(0, "<script>"),
        "suavity.overall": reading(0, overall=float("nan")),
        "state": reading(0, state=0, suavity=None),
        "only for the state RUNNING": reading(0, state=Reading.SILENT),
        "time": reading(0, time=2**40),
        "duration": reading(0, duration={"seconds": -1}),
        "level_dbfs": reading(0, level_dbfs=float("inf")),
        "signature.bands_db": reading(0, signature={"bands_db": [0] * 23}),
        "method.scale": reading(0, method={"scale": "a\n"}),
        "detail.pulses": reading(0, detail={"pulses": [2]}),
        "the limit is 16384": reading(0, no_signal_reason="x" * 20000),
    }
    request = next(batches([*faults.values(), reading(1)])).SerializeToString()
    not_utf8, good = b"\x0a\x01\xff", reading(2).SerializeToString()
    request += b"".join(b"\x1a" + bytes([len(each)]) + each for each in (not_utf8, good))
    [ack] = daemon.channel().stream_stream(
        "/suavity.v1.ReadingService/PublishReadings",
        response_deserializer=publish_pb2.PublishReadingsResponse.FromString)(iter([request]))

    assert [each.sequence for each in ack.refusals] == [*range(1, 12), 13]
    for refusal, words in zip(ack.refusals, [*faults, "UTF-8"]):
        assert refusal.reason == Refusal.INVALID_READING and words in refusal.message
    assert numbers(connect(daemon).history()) == [1, 2]


def test_a_faulty_batch_ends_its_stream(daemon):
    client = connect(daemon)
    for words, options in [("run_id", {"run_id": "a b"}), ("first_sequence", {"first_sequence": 0}),
                           ("at most 1000", {"size": 1001})]:
        code, message = failure(client.publish, map(reading, range(1001)), **options)
        assert code == Code.INVALID_ARGUMENT and words in message
    huge = [reading(0, no_signal_reason="x" * 5_000_000)]
    assert failure(client.publish, huge)[0] == Code.RESOURCE_EXHAUSTED
    assert not client.list_sources().sources


def test_a_reading_without_a_time_gets_that_of_its_arrival(daemon):
    client = connect(daemon)
    before = client.status().time.ToNanoseconds()
    client.publish([Reading(source_id="m", state=Reading.SILENT)])
    assert before <= client.history()[0].time.ToNanoseconds() <= (
        client.status().time.ToNanoseconds())


def test_sources_and_watches_have_limits(start_daemon, tmp_path):
    client = connect(configured(
        start_daemon, tmp_path, "[limits]\nmax_sources = 2\nmax_watches = 1\nmax_calls = 2\n"))
    sent = [reading(0, name) for name in "abca"]
    [ack] = client.publish(sent, run_id="run")
    assert [(each.sequence, each.reason) for each in ack.refusals] == [
        (3, Refusal.TOO_MANY_SOURCES)]
    client.delete_source("b")
    [ack] = client.publish(sent, run_id="run")
    assert (ack.duplicate_count, len(ack.refusals)) == (3, 0)
    assert [each.source_id for each in client.list_sources().sources] == ["a", "c"]

    watch = client.watch()
    next(watch)
    code, message = failure(next, client.watch())
    assert code == Code.RESOURCE_EXHAUSTED and "max_watches" in message
    requests, call = client.open_publish()
    requests.put(next(batches(sent[:1])))
    next(call)
    code, message = failure(client.status)
    assert code == Code.RESOURCE_EXHAUSTED and "max_calls" in message
    requests.put(None)
    assert list(call) == [] and client.status().ready


def test_history_is_paged_by_time_whatever_the_order_of_arrival(daemon):
    rng = random.Random(1)
    sent = [reading(number, time=START + rng.randrange(400)) for number in range(600)]
    connect(daemon).publish(sent[:300])
    # Half are now settled, and half not.
    client = connect(daemon.restart())
    client.publish(sent[300:] + [reading(0, "other")])
    by_time = sorted(sent, key=lambda each: each.time.seconds)
    assert client.history(page_size=7) == by_time
    assert client.history(page_size=7, newest_first=True) == by_time[::-1]
    assert client.history(
        start_time={"seconds": START + 61}, end_time={"seconds": START + 200}, page_size=50) == [
            each for each in by_time if 61 <= each.time.seconds - START < 200]
    assert client.history(start_time={"seconds": -62135596800},
                          end_time={"seconds": 253402300799}) == by_time
    assert not client.page(page_size=600).next_page_token

    assert failure(client.page, "nobody")[0] == Code.NOT_FOUND
    for fields in [{"page_token": "x"}, {"page_size": -1},
                   {"start_time": {"seconds": 2}, "end_time": {"seconds": 1}}]:
        assert failure(client.page, **fields)[0] == Code.INVALID_ARGUMENT


def test_a_page_fits_a_stock_clients_limit(daemon):
    client = connect(daemon)
    client.publish(map(heavy_reading, range(5000)))
    assert numbers(client.history(page_size=5000)) == list(range(5000))


def test_trends_stay_right_when_readings_come_late(daemon):
    rng = random.Random(2)
    silent = {"state": Reading.SILENT, "suavity": None}
    sent = [reading(number, time=START + rng.randrange(4 * 3600),
                    **({"overall": rng.random()} if number % 5 else silent))
            for number in range(900)]
    sent = [each for each in sent if not 3600 <= each.time.seconds - START < 7200]
    for part in sent[:200], sent[200:400]:
        connect(daemon).publish(part)
        daemon.restart()
    client = connect(daemon)
    client.publish(sent[400:])

    for asked, width in [(10, 10), (60, 60), (61, 120), (3600, 3600), (5000, 7200)]:
        trend = client.trend(bucket_duration={"seconds": asked}, max_buckets=5000)
        assert trend.bucket_duration.seconds == width
        groups = {}
        for each in sent:
            groups.setdefault(each.time.seconds // width * width, []).append(each)
        assert [bucket.start_time.seconds for bucket in trend.buckets] == sorted(groups)
        for bucket in trend.buckets:
            group = groups[bucket.start_time.seconds]
            scores = [each.suavity.overall for each in group if each.HasField("suavity")]
            assert bucket.reading_count == len(group)
            assert {each.state: each.duration.seconds for each in bucket.states} == Counter(
                each.state for each in group)
            assert bucket.HasField("overall") == bool(scores) and not bucket.HasField("drift")
            if scores:
                assert (bucket.overall.min, bucket.overall.max) == (min(scores), max(scores))
                assert bucket.overall.mean == pytest.approx(sum(scores) / len(scores))

    for most in 1, 2, 3, 7, 100:
        trend = client.trend(start_time={"seconds": START - 1234},
                             end_time={"seconds": START + 15000}, max_buckets=most)
        assert len(trend.buckets) <= most
        assert sum(bucket.reading_count for bucket in trend.buckets) == len(sent)


def test_a_trend_says_where_methods_differ(daemon):
    connect(daemon).publish([reading(0), reading(60), reading(61, method={"scale": "euler"})])
    trend = connect(daemon.restart()).trend(bucket_duration={"seconds": 60})
    assert [[trend.methods[index].scale for index in bucket.method_indexes]
            for bucket in trend.buckets] == [["manet"], ["manet", "euler"]]


def test_a_watch_filters_and_starts_where_it_is_told(daemon):
    names = ["hall-1/a", "hall-1/b", "hall-2/a"]
    sent = [reading(number, names[number % 3], time=START + 100 * number) for number in range(90)]
    client = connect(daemon)
    client.publish(sent[:30])
    readings, cursor = client.catch_up()
    assert readings == []
    client.publish(sent[30:60])
    client = connect(daemon.restart())
    client.publish(sent[60:])

    assert client.catch_up(cursor=cursor)[0] == sent[30:]
    assert client.catch_up(latest=True)[0] == sent[-3:]
    assert client.catch_up(latest=True, source_prefix="hall-1/")[0] == sent[-3:-1]
    assert client.catch_up(cursor=cursor, source_ids=["hall-2/a", "absent"])[0] == sent[32::3]
    for first in 0, 7, 40, 75, 90:
        assert client.catch_up(start_time={"seconds": START + 100 * first})[0] == sent[first:]


def test_a_watch_has_no_gap_or_repeat_where_history_meets_live(daemon):
    connect(daemon).publish(map(reading, range(3000)))
    client = connect(daemon.restart())
    publisher = threading.Thread(
        target=client.publish, args=[map(reading, range(3000, 6000))], kwargs={"size": 10})
    publisher.start()
    assert numbers(take(client.watch(start_time={}), 6000)) == list(range(6000))
    publisher.join()


def test_an_idle_watch_reports_progress(daemon):
    client = connect(daemon)
    watch = client.watch(source_ids=["quiet"])
    first = next(watch)
    client.publish([reading(0)])
    progress = next(watch)
    assert not progress.readings and progress.caught_up and progress.cursor != first.cursor


def test_a_cursor_from_elsewhere_is_refused(daemon, start_daemon):
    client = connect(daemon)
    assert failure(client.catch_up, cursor="nonsense")[0] == Code.INVALID_ARGUMENT
    foreign = connect(start_daemon()).catch_up()[1]
    assert failure(client.catch_up, cursor=foreign)[0] == Code.OUT_OF_RANGE


def test_a_source_can_be_named_labelled_and_listed(daemon):
    client = connect(daemon)
    client.publish(reading(0, f"hall-{hall}/{name}") for hall in (2, 1) for name in "cab")
    name = "<b>Kompressor Ö'; DROP TABLE sources; --"
    client.update_source("hall-1/a", display_name=name)
    client.update_source("hall-1/a", labels={"site": "north"})
    client = connect(daemon.restart())
    source = client.source("hall-1/a")
    assert (source.display_name, dict(source.labels)) == (name, {"site": "north"})
    source = client.update_source("hall-1/a", mask=["labels"])
    assert (source.display_name, dict(source.labels)) == (name, {})

    for fields in [{"display_name": "a\x1b[2J"}, {"display_name": "x" * 257},
                   {"labels": {"Bad key": ""}}, {"mask": ["create_time"]}]:
        assert failure(client.update_source, "hall-1/a", **fields)[0] == Code.INVALID_ARGUMENT
    assert failure(client.update_source, "nobody", display_name="x")[0] == Code.NOT_FOUND

    first = client.list_sources(source_prefix="hall-2/", page_size=2)
    rest = client.list_sources(source_prefix="hall-2/", page_token=first.next_page_token)
    assert [each.source_id for each in [*first.sources, *rest.sources]] == [
        "hall-2/a", "hall-2/b", "hall-2/c"]
    assert not rest.next_page_token


def test_a_deleted_source_leaves_nothing_behind(daemon):
    empty_bytes = connect(daemon).status().store_bytes
    connect(daemon).publish([reading(0, "kept"), *map(heavy_reading, range(1500))], run_id="run")
    client = connect(daemon.restart())
    client.publish(map(heavy_reading, range(1500, 2000)))
    client.delete_source()
    assert failure(client.history)[0] == failure(client.delete_source)[0] == Code.NOT_FOUND
    assert client.catch_up(start_time={})[0] == [reading(0, "kept")]
    wait_until(lambda: client.status().store_bytes < empty_bytes + 20_000, "the room to be freed")

    client.publish([reading(0)], run_id="run", first_sequence=2)
    assert failure(client.source)[0] == Code.NOT_FOUND
    client.publish([reading(5)])
    assert connect(daemon.restart()).history() == [reading(5)]


def test_readings_expire_by_arrival_and_leave_their_roll_ups(start_daemon, tmp_path):
    daemon = configured(start_daemon, tmp_path, "[store]\nkeep_readings = 1s\n")
    cursor = connect(daemon).catch_up()[1]
    connect(daemon).publish([reading(0), reading(1), reading(2, time=4_000_000_000)])
    wait_until(lambda: not connect(daemon).history(), "the readings to expire")

    client = connect(daemon.restart())
    code, message = failure(client.catch_up, cursor=cursor)
    assert code == Code.OUT_OF_RANGE and "too old" in message
    assert client.catch_up(start_time={})[0] == []
    assert numbers([client.source().latest_reading]) == [2]
    minute = {"start_time": {"seconds": START}, "end_time": {"seconds": START + 60}}
    trend = client.trend(**minute)
    assert (trend.bucket_duration.seconds, trend.buckets[0].reading_count) == (60, 2)

    (tmp_path / "suavityd.conf").write_text("[store]\nkeep_readings = 1s\nkeep_minutes = 1s\n")
    client = connect(daemon.restart())
    wait_until(lambda: client.trend(**minute).bucket_duration.seconds == 3600, "minutes to expire")
    assert client.trend(**minute).buckets[0].reading_count == 2


def test_a_wrong_clock_loses_nothing(daemon):
    sent = [reading(0, time=-3600), reading(1, time=5), reading(2, time=START + 400 * 86400),
            reading(3)]
    connect(daemon).publish(sent)
    client = connect(daemon.restart())
    # Housekeeping has had a round by the time that a change is answered.
    client.update_source(display_name="m")
    assert numbers(client.history()) == [0, 1, 3, 2]
    assert numbers([client.source().latest_reading]) == [3]
    assert sum(bucket.reading_count for bucket in client.trend().buckets) == 4


def test_the_oldest_readings_go_when_the_store_is_too_large(start_daemon, tmp_path):
    client = connect(configured(start_daemon, tmp_path, "[store]\nmax_size = 1MB\n"))
    client.publish(map(heavy_reading, range(4000)))
    wait_until(lambda: client.status().store_bytes <= 1_000_000, "the store to shrink")
    kept = numbers(client.history())
    assert len(kept) > 200 and kept == list(range(4000 - len(kept), 4000))
    assert sum(bucket.reading_count for bucket in client.trend().buckets) == 4000
