"""What a user waits for: `--help`, the very first run, and whole replays, each with its report.

A busy simulated year is set beside a bare read of its file, and the Facebook year and the first run
beside another release.
"""

import argparse
import json
import os
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow.parquet as pq
from pyarrow import csv
from timing import median_seconds, spawn
from workloads import WEEK, YEAR, write_log

ROOT = Path(__file__).resolve().parents[1]
FACEBOOK = ["facebook-2007.csv.gz", "--time-unit", "h"]
PUBLIC_LOGS = {
    "Facebook, 2 blocks": [*FACEBOOK, "--blocks", "2"],
    "CollegeMsg": ["CollegeMsg.txt.gz"],
    "Manufacturing mail": ["manufacturing-email.csv.gz"],
    "MathOverflow": ["sx-mathoverflow.txt.gz"],
}


def replay(arguments, out, checkout=ROOT):
    """The summary, the seconds and the peak memory of one replay by the package in `checkout`."""
    with chdir(checkout):  # `-m` looks there first
        output, *cost = spawn(
            ["-m", "streambppm", "replay", *arguments, "--out", out, "--overwrite", "--json"]
        )
    return json.loads(output), *cost


def median_of(runs):
    return statistics.median(seconds for _, seconds, _ in runs)


def describe(runs):
    summary, memory = runs[0][0], max(memory for _, _, memory in runs)
    skill = summary["scores"]["auto"]["skill"]
    return f"{median_of(runs):.2f} s, {memory:.0f} MB; {summary['blocks']} blocks, skill {skill:+.1%}"


def seconds_to_read(log):
    return median_seconds(partial(csv.read_csv, log), 5)


def row_help(options, folder):
    seconds = statistics.median(spawn(["-m", "streambppm", "--help"])[1] for _ in range(options.repeats))
    print(f"--help: {seconds:.2f} s")


def row_year(options, folder):
    events, nodes, span = (5_000, 80, 2.5 * WEEK) if options.quick else (1_700_000, 20_000, YEAR)
    log, runs, reads = folder / "year.csv", [], []
    # A child's peak memory starts from its parent's, so large tables stay out of this process.
    with ProcessPoolExecutor(1) as other_process:
        other_process.submit(write_log, log, events, nodes, span, 1).result()
        if not options.quick:
            replay([log], folder / "year")  # compiles, if need be
        for _ in range(options.repeats):
            runs.append(replay([log], folder / "year"))
            reads.append(other_process.submit(seconds_to_read, log).result())
    bare = statistics.median(reads)
    print(f"Simulated log, {runs[0][0]['events']:,} events: {describe(runs)}")
    print(
        f"  a bare read of it: {1000 * bare:.2f} ms; the replay takes {median_of(runs) / bare:.0f} times that"
    )


def row_facebook(options, folder):
    """The two checkouts take turns, so that a slow minute of the machine falls on both."""
    arguments = [options.data / FACEBOOK[0], *FACEBOOK[1:]]
    checkouts = [ROOT, options.release] if options.release else [ROOT]
    rounds = [
        [replay(arguments, folder / f"facebook-{number}", path) for number, path in enumerate(checkouts)]
        for _ in range(1 + options.repeats)  # the first compiles, if need be
    ]
    ours, *others = zip(*rounds[1:], strict=True)
    print(f"Facebook: {describe(ours)}")
    for theirs in others:
        ratio = median_of(ours) / median_of(theirs)
        print(f"  the other release: {describe(theirs)}; this one takes {ratio:.2f} times as long")


def seconds_to_compile(checkout, out):
    """What the first `demo` on two cores takes beyond the second."""
    with (
        tempfile.TemporaryDirectory() as cache,
        patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
        chdir(checkout),
    ):
        first, second = (spawn(["-m", "streambppm", "demo", "--out", out, "--overwrite"], 2)[1] for _ in "12")
    return first - second


def row_compile(options, folder):
    checkouts = [ROOT, options.release] if options.release else [ROOT]
    rounds = [
        [seconds_to_compile(path, folder / f"demo-{number}") for number, path in enumerate(checkouts)]
        for _ in range(options.repeats)
    ]
    ours, *others = map(statistics.median, zip(*rounds, strict=True))
    print(f"The first demo: {ours:.1f} s of compiling")
    for theirs in others:
        print(f"  the other release: {theirs:.1f} s; this one takes {ours / theirs:.2f} times as long")


def row_logs(options, folder):
    for number, (name, (log, *flags)) in enumerate(PUBLIC_LOGS.items()):
        run = partial(replay, [options.data / log, *flags], folder / f"log-{number}")
        run()  # compiles, if need be
        print(f"{name}: {describe([run() for _ in range(options.repeats)])}", flush=True)


def all_finite(folder):
    columns = ["expected_wait", "q10", "q50", "q90"]
    tables = (pq.read_table(file, columns=columns) for file in folder.glob("*/forecasts/part-*"))
    return all(np.isfinite(column.to_numpy()).all() for table in tables for column in table.columns)


ROWS = {
    "help": row_help,
    "year": row_year,
    "facebook": row_facebook,
    "compile": row_compile,
    "logs": row_logs,
}


def absolute(path):
    return Path(path).resolve()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=absolute, default="../shared/data")
    parser.add_argument("--release", type=absolute, help="a checkout of the release to compare with")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="time --help and a small simulated log, once")
    options = parser.parse_args()
    if options.release and not (options.release / "streambppm").is_dir():
        parser.error(f"{options.release} has no folder streambppm")
    if options.quick:
        options.rows, options.repeats = ["help", "year"], 1
    with tempfile.TemporaryDirectory() as folder:
        for row in options.rows:
            ROWS[row](options, Path(folder))
        print("All forecasts finite:", all_finite(Path(folder)))


if __name__ == "__main__":
    main()
