"""Play a log into a Kafka topic at a chosen speed, for `streambppm run` to read.

    python examples/kafka_producer.py messages.csv --to kafka://localhost:9092/messages --speed 3600

Without a log it plays a simulated hour. Without --to it starts a mock broker on this machine, which lasts
until the log has been played, and prints its address. It needs the extra `kafka`.
"""

import argparse
import json
import sys
import time

from confluent_kafka import Producer

import streambppm

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("log", nargs="?")
parser.add_argument("--to", metavar="kafka://HOST:PORT/TOPIC")
parser.add_argument("--speed", type=float, default=3600, help="seconds of the log per second; inf for all")
parser.add_argument("--now", action="store_true", help="stamp each event with the time at which it is sent")
flags = parser.parse_args()
if not flags.speed > 0:
    parser.error("--speed must be positive")

if flags.log:
    events = streambppm.read_events(flags.log)
else:
    events = streambppm.simulate({"sizes": [10, 10], "baseline": 0.05}, duration="1h").events

if flags.to:
    brokers, _, topic = flags.to.removeprefix("kafka://").partition("/")
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})
else:
    producer, topic = Producer({"test.mock.num.brokers": 1, "log_level": 3}), "messages"
    (broker,) = producer.list_topics(topic, timeout=30).brokers.values()
    print(f"Read it with: streambppm run kafka://{broker.host}:{broker.port}/{topic} --out run", flush=True)

failures = []
names, began = events.nodes.to_pylist(), time.monotonic()
for sender, receiver, seconds in zip(events.senders, events.receivers, events.times.tolist(), strict=True):
    while (early := began + (seconds - events.times[0]) / flags.speed - time.monotonic()) > 0:
        producer.poll(early)
    while len(producer) > 50_000:  # the broker is slower than the log
        producer.poll(0.1)
    event = {
        "sender": names[sender],
        "receiver": names[receiver],
        "time": time.time() if flags.now else seconds,
    }
    producer.produce(
        topic,
        json.dumps(event),
        key=event["sender"],
        on_delivery=lambda error, _: error and failures.append(error),
    )

producer.flush()
if failures:
    sys.exit(f"{len(failures):,} messages were not delivered: {failures[0].str()}")
print(f"Sent {len(events):,} events.")
