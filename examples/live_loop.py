"""Learn from a log's history, then follow the log as it grows and act on each new forecast.

A thread stands in for the program that writes the log. It adds a simulated day every half second.
"""

import tempfile
import threading
import time
from pathlib import Path

import streambppm

DAY = 86400
TEAMS = {"sizes": [20, 20], "baseline": [[90, 8], [8, 60]], "time_unit": "d"}

events = streambppm.simulate(TEAMS, duration="32d").events
stop = threading.Event()


def append(log: Path, first_day: int, end_day: int) -> None:
    new = events[(events.times >= first_day * DAY) & (events.times < end_day * DAY)]
    with log.open("a") as file:
        for sender, receiver, seconds in zip(new.senders, new.receivers, new.times, strict=True):
            file.write(f"user{sender},user{receiver},{1.7e9 + seconds:.0f}\n")


def keep_writing(log: Path) -> None:
    for day in range(28, 32):
        time.sleep(0.5)
        append(log, day, day + 1)


def act_on(message: dict) -> None:
    if message["type"] == "alert":
        print(message["time"], message["kind"], message["sender_block"], "->", message["receiver_block"])
    elif message["type"] == "forecast" and message["sender_block"] != message["receiver_block"]:
        pair = f"{message['sender_block']} -> {message['receiver_block']}"
        print(f"{message['origin']}  {pair} in about {message['expected_wait'] / 60:.0f} min")
        if message["origin"] >= "2023-12-16":  # the log's last day
            stop.set()  # without this, the run goes on until Ctrl-C


with tempfile.TemporaryDirectory() as scratch:
    log, out = Path(scratch, "messages.csv"), Path(scratch, "run")
    log.write_text("sender,receiver,time\n")
    append(log, 0, 28)
    streambppm.replay(log, out, n_blocks=2, forecast_every="12h")

    threading.Thread(target=keep_writing, args=[log]).start()
    # The settings are those of the replay, and the rows that it read are not learned again.
    print(streambppm.run(log, out, emit=act_on, stop=stop))
