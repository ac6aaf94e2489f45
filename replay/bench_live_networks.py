"""Measures `streambppm run --by`: its speed and its memory for each network, beside a run of one network.

    python replay/bench_live_networks.py [--quick] [--networks 200] [--events 50000] [--seconds 200] [PART]

Each network has 100 nodes in two teams, with the same ids as the others, and default settings.

backlog: a CSV file with three weeks of each network, read to its end. The time is that of the whole command,
    with its start, its refits and its last checkpoints.
steady: a new run with --serve, whose file grows by 250 events a second for each network, at the present time.
    The delay is from a row's being written to /health's counting it.

Memory is the peak of the process. It needs a Unix.
"""

import argparse
import http.client
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

NODES, RATE, WRITES_PER_SECOND = 100, 250, 20
LONG_AGO, SPAN = 1.4e9, 21 * 86400
HEADER = b"tenant,sender,receiver,time\n"

rng = np.random.default_rng(0)


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def write_events(file: BinaryIO, networks: int, count: int, start: float, end: float) -> None:
    """Four contacts in five stay within a team."""
    senders, is_within = rng.integers(NODES, size=count), rng.random(count) < 0.8
    steps = np.where(is_within, 2 * rng.integers(1, NODES // 2, count), rng.integers(1, NODES, count))
    users, tenants = (
        pa.array([f"{kind}{n}" for n in range(max(NODES, networks))]) for kind in ("user", "site")
    )
    columns = [
        tenants.take(rng.integers(networks, size=count)),
        users.take(senders),
        users.take((senders + steps) % NODES),
        np.sort(rng.uniform(start, end, count)).round(3),
    ]
    options = csv.WriteOptions(include_header=False, quoting_style="none")
    csv.write_csv(pa.table(columns, names=HEADER.decode().split(",")), file, options)
    file.flush()


class Command:
    """A new run in `place`. With one network it has no --by."""

    def __init__(self, place: Path, networks: int, *flags: str) -> None:
        self.place, self._began = Path(tempfile.mkdtemp(dir=place)), time.perf_counter()
        arguments = ["run", place / "log.csv", "--out", self.place / "run", "--json", *flags]
        arguments += ["--by", "tenant"] if networks > 1 else ["--sender", "sender", "--receiver", "receiver"]
        with (self.place / "out").open("w") as out, (self.place / "err").open("w") as err:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "streambppm", *arguments], stdout=out, stderr=err
            )

    def finish(self, events: int) -> Usage:
        _, status, used = os.wait4(self.process.pid, 0)
        self.process.returncode, seconds = status, time.perf_counter() - self._began
        if status or json.loads((self.place / "out").read_text())["events"] != events:
            sys.exit(f"The run did not learn all {events:,} events.\n{(self.place / 'err').read_text()}")
        megabytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        return Usage(seconds, used.ru_utime + used.ru_stime, megabytes)

    def health(self) -> dict:
        while not (found := re.search(r"127\.0\.0\.1:(\d+)", log := (self.place / "err").read_text())):
            if self.process.poll() is not None:
                sys.exit(log)
            time.sleep(0.1)
        server = http.client.HTTPConnection("127.0.0.1", int(found[1]))
        server.request("GET", "/health")
        with server.getresponse() as response:
            return json.load(response)


def backlog(place: Path, networks: int, flags: argparse.Namespace) -> tuple[str, float]:
    count, pieces = networks * flags.events, 10
    with (place / "log.csv").open("wb") as file:
        file.write(HEADER)
        for start in LONG_AGO + SPAN / pieces * np.arange(pieces):
            write_events(file, networks, count // pieces, start, start + SPAN / pieces)
    count -= count % pieces
    used = Command(place, networks, "--stop-at-end").finish(count)
    rates = f"{count / used.seconds:,.0f} a second, {count / used.cpu_seconds:,.0f} a CPU second"
    return f"{count:,} events in {used.seconds:.1f} s: {rates}", used.megabytes


def steady(place: Path, networks: int, flags: argparse.Namespace) -> tuple[str, float]:
    seconds = flags.seconds if networks > 1 else min(flags.seconds, 20)  # one has no backlog to work off
    per_write, writes = networks * RATE // WRITES_PER_SECOND, seconds * WRITES_PER_SECOND

    def write_steadily() -> list[float]:
        written = [time.time()]
        with (place / "log.csv").open("ab") as file:
            for number in range(1, writes + 1):
                time.sleep(max(written[0] + number / WRITES_PER_SECOND - time.time(), 0))
                written.append(time.time())
                write_events(file, networks, per_write, *written[-2:])
        return written[1:]

    (place / "log.csv").write_bytes(HEADER)
    command, answers = Command(place, networks, "--serve", "0"), [(0, 0.0)]
    try:
        while command.health()["status"] == "starting":
            time.sleep(0.1)
        with ThreadPoolExecutor(1) as writer:
            written = writer.submit(write_steadily)
            while answers[-1][0] < writes * per_write:
                time.sleep(0.1)
                health = command.health()
                answers.append((health["events"] + health["rejected"], time.time()))
    finally:
        command.process.send_signal(signal.SIGTERM)
    used, (counted, answered) = command.finish(writes * per_write), np.array(answers).T
    delays = answered[counted.searchsorted(per_write * np.arange(1, writes + 1))] - written.result()
    worst, delays = delays.max(), delays[-writes // 4 :]
    return (
        f"{per_write * WRITES_PER_SECOND:,} events a second for {seconds} s: a delay of "
        f"{worst:.2f} s at most, and in the last quarter {np.median(delays):.2f} s in the median, on "
        f"{used.cpu_seconds / used.seconds:.2f} cores",
        used.megabytes,
    )


PARTS = {"backlog": backlog, "steady": steady}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=PARTS, help="both by default")
    parser.add_argument("--networks", type=int, default=200)
    parser.add_argument("--events", type=int, default=50_000, help="for each network, in the backlog")
    parser.add_argument("--seconds", type=int, default=200, help="of the steady stream")
    parser.add_argument("--quick", action="store_true", help="a tiny backlog, which measures only the start")
    flags = parser.parse_args()
    if flags.quick:
        flags.part, flags.networks, flags.events = flags.part or "backlog", 2, 1000
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        if not flags.quick:  # so that compiling is not measured
            backlog(Path(scratch), 1, flags)
        for name in [flags.part] if flags.part else PARTS:
            peaks = []
            for label, networks in ("one network", 1), (f"{flags.networks} networks", flags.networks):
                text, megabytes = PARTS[name](Path(scratch), networks, flags)
                peaks.append(megabytes)
                print(f"{name.title()}, {label}: {text}; {megabytes:,.0f} MB")
            each = (peaks[1] - peaks[0]) / (flags.networks - 1)
            print(f"{name.title()}, memory for each further network: {each:.1f} MB")


if __name__ == "__main__":
    main()
