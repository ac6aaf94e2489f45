"""Many networks in one topic, and processes that share its partitions."""

import json

import pytest

pytest.importorskip("confluent_kafka", reason="the kafka extra is not installed")

from confluent_kafka import Producer
from live_runs import ROWS, events_of, eventually, run_to_end, running, summary_of
from sources.kafka.broker import LIGHT, committed

from streambppm import InputError
from streambppm.sources import watermarks
from streambppm.sources.kafka import source
from streambppm.sources.kafka.partitioners import usual_partitions

BY = LIGHT | {"by": "tenant"}


def messages(network, rows, partition_of):
    fields = ("tenant", "sender", "receiver", "time")
    return [(partition_of(row), json.dumps(dict(zip(fields, (network, *row), strict=True)))) for row in rows]


def test_a_network_in_all_partitions_waits_for_those_that_are_read_later(broker, out, monkeypatch):
    monkeypatch.setattr(source, "_BATCH_MESSAGES", 40)
    monkeypatch.setattr(watermarks, "BUFFERED_BEFORE_PAUSE", 30)
    topic = broker.topic("events", 3)
    both = [messages(name, ROWS[:100], lambda row: row[2] // 60 % 3) for name in "ab"]
    broker.produce("events", [message for pair in zip(*both, strict=True) for message in pair])
    run_to_end(topic, out, keep_stray_times=True, **BY)  # so that no first row waits for backers
    assert events_of(out / "by/a") == events_of(out / "by/b") == ROWS[:100]


def test_processes_share_a_keyed_topic_and_report_a_foreign_partition(broker, tmp_path, caplog):
    topic, config = broker.topic("events", 4), {"group.id": "shared"}
    homes = {name: min(usual_partitions(name.encode(), 4)) for name in ("north", "south", "east", "west")}
    for name, home in homes.items():
        broker.produce("events", messages(name, ROWS[:30], lambda _, home=home: home))
    shares = {"low": {0, 1}, "high": {2, 3}}
    for name, chosen in ("low", "0-1"), ("high", "3,2"):
        run = run_to_end(f"{topic}?partitions={chosen}", tmp_path / name, kafka_config=config, **BY)
        found = {row["network"]: row["events"] for row in run.summary["networks"]}
        assert found == {network: 30 for network, home in homes.items() if home in shares[name]} != {}
        assert (run.summary["problems"], run.summary["misplaced"]) == ({}, [])
    assert sum(committed(broker.address, "shared", "events", 4)) == 120

    network = next(name for name, home in homes.items() if home < 2)
    stranger = next(name for name in map(str, range(99)) if 0 not in usual_partitions(name.encode(), 4))
    with running(f"{topic}?partitions=0,1", tmp_path / "low"):
        broker.produce("events", messages(network, ROWS[30:40], lambda _: 1 - homes[network]))
        broker.produce("events", messages(stranger, ROWS[:10], lambda _: 0))
        eventually(lambda: summary_of(tmp_path / "low/by" / network)["events"] == 40)
        eventually(lambda: f"Network '{stranger}' is in partition 0, which is foreign" in caplog.text)
    assert list(summary_of(tmp_path / "low/by" / network)["problems"]) == ["foreign_partition"]
    with pytest.raises(InputError, match="only 0 to 3"):
        run_to_end(f"{topic}?partitions=4", tmp_path / "other", **BY)


def test_the_usual_partitions_are_those_that_librdkafka_chooses(broker):
    broker.topic("keyed", 31)
    keys, found = [("é" * 2 + "abcdefg")[:length].encode() for length in range(1, 10)], {}
    for partitioner in "murmur2", "consistent_random":
        producer = Producer({"bootstrap.servers": broker.address, "partitioner": partitioner})
        for key in keys:
            producer.produce(
                "keyed",
                b"",
                key,
                on_delivery=lambda _, sent: found.setdefault(sent.key(), set()).add(sent.partition()),
            )
        assert producer.flush(120) == 0
    assert found == {key: usual_partitions(key, 31) for key in keys}
