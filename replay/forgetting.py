"""Measures what `--forget-after` saves, and what it costs.

    python replay/forgetting.py --data DIR [--quick] [--ids N] [--runs 8w,links,never] [memory] [accuracy]

memory: a live run reads three years from a pipe. Each id lives a day, and has about six events. For each
    year it gives the process's highest resident memory, and the largest checkpoint at a quarter's end.
    The run `8w` takes about 4 minutes. `links` adds --links and --anomalies, and takes about half an hour.
    `never` keeps every node.
accuracy: replays of two public logs, with default settings but for --links and --anomalies.
"""

import argparse
import io
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from bench_live import events_in, megabytes_of, running
from pyarrow import csv
from workloads import DAY, WEEK

import streambppm

START = 2300 * WEEK  # a multiple of the refit period, early in 2014
TEAMS, EVENTS_PER_ID = 4, 3
RUNS = {
    "8w": ["--forget-after", "8w"],
    "links": ["--forget-after", "8w", "--links", "--anomalies"],
    "never": [],
}
LOGS = {
    "Facebook": ("facebook-2007.csv.gz", {"time_unit": "h"}),
    "MathOverflow": ("sx-mathoverflow.txt.gz", {"until": "2011-10-01"}),
}


def week_of_lines(week: int, ids_per_week: int) -> bytes:
    """Ids are born at an even pace. Four contacts in five stay within a team."""
    rng, count = np.random.default_rng(week), EVENTS_PER_ID * ids_per_week
    times = np.sort(rng.uniform(week, week + 1, count))
    alive = max(round(ids_per_week * DAY / WEEK) // TEAMS, 2) * TEAMS
    oldest, places = (times * ids_per_week).astype(np.int64), rng.integers(alive, size=count)
    within, anywhere = TEAMS * rng.integers(1, alive // TEAMS, count), rng.integers(1, alive, count)
    others = (places + np.where(rng.random(count) < 0.8, within, anywhere)) % alive
    first_id = 10**8  # so that all ids are equally long
    columns = {"sender": first_id + oldest + places, "receiver": first_id + oldest + others}
    table, text = pa.table(columns | {"time": (START + WEEK * times).round(3)}), io.BytesIO()
    csv.write_csv(table, text, csv.WriteOptions(include_header=week == 0))
    return text.getvalue()


def three_years(out: Path, flags: list[str], ids_per_week: int, quarter: int) -> np.ndarray:
    """Megabytes of memory and of checkpoint, shape (2, years). A quarter has `quarter` weeks."""
    peaks, year, is_done = np.zeros((2, 3)), 0, threading.Event()
    with running("-", out, *flags, stdin=subprocess.PIPE) as process:

        def watch_memory() -> None:
            while not is_done.wait(0.02):
                peaks[0, year] = max(peaks[0, year], megabytes_of(process.pid))

        (watcher := threading.Thread(target=watch_memory, daemon=True)).start()
        for week in range(12 * quarter):
            year = week // (4 * quarter)
            process.stdin.write(week_of_lines(week, ids_per_week))
            if (week + 1) % quarter == 0:
                process.stdin.flush()
                while events_in(out) < (week + 1) * EVENTS_PER_ID * ids_per_week:
                    if process.poll() is not None:
                        sys.exit(process.stderr.read().decode())
                    time.sleep(0.05)
                peaks[1, year] = max(peaks[1, year], (out / "checkpoint.zip").stat().st_size / 2**20)
        is_done.set()
        watcher.join()
    return peaks


def memory(given: argparse.Namespace) -> None:
    runs, ids_per_week, quarter = {name: RUNS[name] for name in given.runs}, given.ids // 52, 13
    shared = ["--retain", "26w", "--checkpoint-every", "5s"]
    if given.quick:
        runs, ids_per_week, quarter = {"1w": ["--forget-after", "1w", "--window", "1w"]}, 3000, 1
        shared = ["--checkpoint-every", "0.1s", "--blocks", "1", "--model", "hawkes"]
    print("| Run | MB of | Year 1 | Year 2 | Year 3 | Year 3 / year 1 |\n|---|---|--:|--:|--:|--:|")
    for name, flags in runs.items():
        with tempfile.TemporaryDirectory() as place:
            found = three_years(Path(place, "run"), flags + shared, ids_per_week, quarter)
        for what, years in zip(("memory", "checkpoint"), found, strict=True):
            cells = " | ".join(f"{size:,.1f}" for size in years)
            print(f"| {name} | {what} | {cells} | {years[2] / years[0]:.2f} |")


def accuracy(given: argparse.Namespace) -> None:
    logs, spans = LOGS, (None, "26w", "8w")
    if given.quick:
        quick = {"until": "2009-11-05", "window": "1w", "n_blocks": 1, "model": "hawkes"}
        logs, spans = {"MathOverflow": (LOGS["MathOverflow"][0], quick)}, (None, "1w")
    print("| Log | Forget after | Nodes at the end | Skill | Log score lead | MRR | Incidents |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name, (file, options) in logs.items():
        for span in spans:
            with tempfile.TemporaryDirectory() as out:
                run = streambppm.replay(
                    given.data / file, out, forget_after=span, links=True, anomalies=True, **options
                )
                summary, incidents = run.summary, len(run.table("anomalies"))
            model, log_scores = summary["model"], summary["log_scores"]
            skill = summary["scores"][model]["skill"]
            lead = log_scores[model]["log_score"] - log_scores["poisson"]["log_score"]
            print(
                f"| {name} | {span or 'never'} | {summary['nodes']:,} | {skill:.3f} "
                f"| {lead:.3f} | {summary['links']['model']['mrr']:.3f} | {incidents} |"
            )


PARTS = {"memory": memory, "accuracy": accuracy}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="both by default")
    parser.add_argument("--data", type=Path, help="the folder of the public logs, for accuracy")
    parser.add_argument("--ids", type=int, default=1_000_000, help="new ids a year")
    parser.add_argument("--runs", type=lambda text: text.split(","), default=list(RUNS), help="for memory")
    parser.add_argument("--quick", action="store_true", help="years of four weeks, and five weeks of one log")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"{unknown.pop()} is none of {', '.join(PARTS)}")
    if unknown := set(given.runs) - set(RUNS):
        parser.error(f"{unknown.pop()} is none of {', '.join(RUNS)}")
    if given.data is None and given.parts != ["memory"]:
        parser.error("accuracy needs --data")
    sys.stdout.reconfigure(line_buffering=True)
    for part in given.parts or PARTS:
        PARTS[part](given)


if __name__ == "__main__":
    main()
