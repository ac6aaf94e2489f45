"""Kills a live run at random moments with SIGKILL, and compares it with an uninterrupted run's.

    python replay/crash.py [--quick] [--kills 200] [--seed 0] [--networks 1]

The log is out of order, has bad, late and stray rows, and is read with retention and messages on. Each pass
reads a part of it, reads on with a wrong lateness, rewinds that, reads again, and then changes its settings
and turns links on. Each of these stages is killed several times, and then run to its end. The pass is
compared with a run that had no kill, mistake or rewind. Half of the kills wait for a refit or a commit. Runs
are forked from this process, so that no kill is spent on imports. It needs a Unix.

With several networks, the run has --by, and each network has such a log, a day behind the one before. That
run cannot be rewound, so the mistake is left out. Each folder is also compared with a run on its own rows.
"""

import argparse
import json
import logging
import mmap
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import streambppm

SETTINGS = {
    "n_blocks": 2,
    "refit_every": "2d",
    "window": "6d",
    "recluster_every": "4d",
    "forecast_every": "4h",
    "horizon": "1d",
    "score_window": "4d",
    "lateness": "10min",
    "retain": "10d",
    "checkpoint_every": "50ms",
}
CHANGES = {"links": True, "horizon": "12h", "refit_every": "3d"}
# A killed stage lives for up to this share of its usual time, and then until the moment that was chosen.
LIFETIME_SHARE = 0.4
# These exist from the middle of a checkpoint to its end.
STAGED = "run/**/.streambppm/*summary.json.staged"


class RefitFlagExecutor(Executor):
    """Runs a refit's tasks in place, and meanwhile sets a flag that the parent process can read."""

    def __init__(self) -> None:
        self.flag = mmap.mmap(-1, 1)

    def submit(self, function, /, *arguments):
        future, self.flag[0] = Future(), 1
        future.set_result(function(*arguments))
        self.flag[0] = 0
        return future


def log_lines(days: int, rng: np.random.Generator, start: float = 1.7e9) -> list[str]:
    network = {"sizes": [15, 15], "baseline": [[300, 30], [30, 300]], "time_unit": "d"}
    events = streambppm.simulate(network, duration=f"{days}d", seed=int(rng.integers(1 << 30))).events
    times = (start + events.times).round()
    shifts = rng.choice([0, -9e3, 3e7], len(times), p=[0.99, 0.008, 0.002])
    return [
        f"{events.senders[i]},{events.receivers[i]},{times[i] + shifts[i]:.0f}\n" if i % 400 else f"row {i}\n"
        for i in np.argsort(times + rng.uniform(0, 590, len(times)))
    ][1:]


def mixed_lines(days: int, networks: int, rng: np.random.Generator) -> list[str]:
    """With the network last. Of the bad rows, some name theirs and the others do not."""
    placed = []
    for network in range(networks):
        lines = log_lines(days, rng, 1.7e9 - 86400 * network)
        for number, line in enumerate(lines):
            text = line if line.startswith("row") else f"{line[:-1]},site{network}\n"
            placed.append(
                (number / len(lines), text if number % 700 else f"row,{number},never,site{network}\n")
            )
    return [line for _, line in sorted(placed)]


def stages(
    place: Path, lines: list[str], executor: Executor, by: str | None
) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each stage's name and work. The log grows between them."""

    def run(messages_name: str = "messages.jsonl", **options: object) -> None:
        with (place / messages_name).open("a", buffering=1) as messages:
            streambppm.run(
                place / "log.csv",
                place / "run",
                by=by,
                stop_at_end=True,
                emit=lambda message: messages.write("\n" + json.dumps(message)),
                executor=executor,
                **SETTINGS | options,
            )

    def grow_log(share: float) -> None:
        end = int(share * len(lines))
        while any(
            line.startswith("row") or float(line.split(",")[2]) > 1.72e9
            for line in lines[end - (40 if by else 5) : end]
        ):
            end -= 1  # a row far ahead at the very end would wait for the next stage
        (place / "log.csv").write_text(
            f"sender,receiver,time{f',{by}' if by else ''}\n" + "".join(lines[:end])
        )

    shutil.rmtree(place, ignore_errors=True)
    place.mkdir()
    grow_log(0.35)
    yield "first", run
    grow_log(0.55)
    if by is None:
        before_mistake = summary_of(place / "run")["last_time"]
        yield "mistake", partial(run, "mistaken.jsonl", lateness="0s")
        yield "rewind", partial(streambppm.rewind, place / "run", before_mistake)
    yield "again", run
    grow_log(1)
    yield "change", partial(run, change_settings=True, **CHANGES)


def seconds_for(work: Callable) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


def is_killed_after(seconds: float, is_moment: Callable, work: Callable) -> bool:
    child = os.fork()
    if not child:
        try:
            work()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    deadline = time.monotonic() + seconds
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if time.monotonic() > deadline and is_moment():
            os.kill(child, signal.SIGKILL)
        time.sleep(0.001)
    status = os.waitstatus_to_exitcode(ended[1])
    if status not in (0, -signal.SIGKILL):
        sys.exit(f"A run failed with status {status}.")
    return status != 0


def summary_of(folder: Path) -> dict:
    return json.loads((folder / "summary.json").read_text())


def run_folders(place: Path) -> list[Path]:
    return sorted(place.glob("run/by/[!.]*")) or [place / "run"]


def tables_of(folder: Path) -> dict:
    return {table.name: pq.read_table(table).to_pylist() for table in folder.glob("[!.]*/")}


def check_against_own_run(folder: Path, place: Path, changes: dict, executor: Executor) -> None:
    """Take a run of one network's rows through the same stage."""
    header, *lines = (place / "log.csv").read_text().splitlines(keepends=True)
    log = place / f"{folder.name}.csv"
    log.write_text(header + "".join(line for line in lines if line.endswith(f",{folder.name}\n")))
    options = SETTINGS | changes | {"stop_at_end": True, "change_settings": True, "executor": executor}
    if tables_of(streambppm.run(log, place / folder.name, **options).folder) != tables_of(folder):
        sys.exit(f"The tables of {folder.name} differ from those of a run on its own rows.")


def output(place: Path) -> dict:
    # A message may come twice, and a kill may cut one short.
    messages = {line for line in (place / "messages.jsonl").read_text().splitlines() if line.endswith("}")}
    found = {"sent": messages, "rejected": (place / "run" / "rejected.jsonl").read_text()}
    for folder in run_folders(place):
        own = {"summary": summary_of(folder), "rejected": (folder / "rejected.jsonl").read_text()}
        found |= {f"{folder.name} {name}": value for name, value in (tables_of(folder) | own).items()}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--networks", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="a dozen kills, on a shorter log")
    flags = parser.parse_args()
    logging.getLogger("streambppm").setLevel(logging.ERROR)
    rng, executor, kills, rounds = np.random.default_rng(flags.seed), RefitFlagExecutor(), Counter(), 0
    days, wanted, kills_per_stage = (12, 12, 4) if flags.quick else (20, flags.kills, 6)
    by = "site" if flags.networks > 1 else None
    lines = mixed_lines(days, flags.networks, rng) if by else log_lines(days, rng)
    with tempfile.TemporaryDirectory() as scratch:
        place, durations = Path(scratch, "place"), {}
        next(stages(place, lines, executor, by))[1]()  # to compile
        for name, work in stages(place, lines, executor, by):
            if name not in ("mistake", "rewind"):
                durations[name] = seconds_for(work)
            for folder in place.glob("run/by/*"):
                check_against_own_run(folder, place, CHANGES if name == "change" else {}, executor)
        expected = output(place)
        durations |= {"mistake": durations["again"], "rewind": durations["again"] / 2}
        moments = {
            "any": lambda: True,
            "refit": lambda: executor.flag[0],
            "commit": lambda: any(place.glob(STAGED)),
        }
        while kills["all"] < wanted:
            for name, work in stages(place, lines, executor, by):
                for attempt in range(kills_per_stage):
                    seconds = rng.uniform(0, durations[name] * LIFETIME_SHARE)
                    moment = rng.choice(["any", "commit"] if name == "rewind" else ["any", *moments])
                    if name == "change" and attempt == 0:  # its first refit is the one that changes them
                        seconds, moment = 0, "refit"
                    earlier = {file.stat().st_mtime_ns for file in place.glob(STAGED)}
                    if not is_killed_after(seconds, moments[moment], work):
                        break
                    # Only newly staged files show that this kill fell inside a commit.
                    staged = {file.stat().st_mtime_ns for file in place.glob(STAGED)} - earlier
                    kills.update(all=1, refit=executor.flag[0], commit=bool(staged), rewind=name == "rewind")
                    kills["change"] += name == "change" and any(
                        summary_of(folder)["pending_settings"] for folder in run_folders(place)
                    )
                    executor.flag[0] = 0
                work()
            found, rounds = output(place), rounds + 1
            if differing := [name for name in expected | found if found.get(name) != expected.get(name)]:
                sys.exit(f"After {kills['all']} kills, these differ from a run without kills: {differing}")
    summaries = [value for name, value in expected.items() if name.endswith("summary")]
    rejected, changes = sum(each["rejected"] for each in summaries), len(summaries[0]["settings_changes"])
    print(
        f"{kills['all']} kills over {rounds} passes through {len(lines):,} rows: {kills['refit']} in a "
        f"refit's tasks, {kills['commit']} with a commit half done, {kills['rewind']} in a rewind, "
        f"{kills['change']} with a change of settings under way.\n"
        f"Each pass gave the undisturbed run's tables, summary, {rejected} rejected rows and "
        f"{len(expected['sent']):,} messages, with {changes} change of settings."
    )


if __name__ == "__main__":
    main()
