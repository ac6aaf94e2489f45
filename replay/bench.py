"""Each speed beside its yardstick, measured in the same run: medians, ratios and peak memory.

Every measurement runs in a process of its own. The peers of the first row come from the `bench`
dependency group, and are left out where they are not installed.
"""

import argparse
import json
import math
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from peers import peer_fitters, plain_log_likelihood
from pyarrow import csv
from timing import local_cluster, median_seconds, spawn
from workloads import DAY, START, WARM_UP, WEEK, YEAR, hawkes_times, network, write_log

import streambppm

TIME_FORMS = {
    "Unix times": float,
    "datetimes": lambda seconds: datetime.fromtimestamp(seconds, UTC),
    "ISO 8601 texts": lambda seconds: f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S.%f}Z",
}


def measure_fit(events, peers):
    end = events / 6
    times = hawkes_times(np.random.default_rng(0), 1.2, 1.6, 2.0, end)

    def ours(times, end):
        fit = streambppm.fit_hawkes(times, end=end)
        return fit.baseline, fit.jump, fit.decay

    found = {}
    for name, fitter in ({"streambppm": ours} | (peer_fitters() if peers else {})).items():
        try:
            likelihood = plain_log_likelihood(times, end, *fitter(times, end))
        except ImportError:
            continue
        found[name] = median_seconds(fitter, 3 if events > 1e5 else 21, lambda: (times, end)), likelihood
    return found


def pass_first_refit(model):
    model.advance(START + WEEK + 1)
    if not model.parameters().num_rows:
        raise SystemExit("No refit took place, so the wrong work would be timed.")


def warmed_up(events, nodes, **settings):
    """A model just past its first refit, and six more days of events at the same rate."""
    model = streambppm.BlockForecaster(n_blocks=2, **settings)
    model.learn_many(network(events * 8 // 6, nodes, *WARM_UP, blocks=2))
    pass_first_refit(model)
    return model, network(events, nodes, START + WEEK + 1, 6 * DAY, seed=1, blocks=2)


def measure_learn_many(events):
    import copy

    import numba

    @numba.njit
    def bare(times):
        excitation = total = 0.0
        for i in range(1, len(times)):
            excitation = (excitation + 1) * math.exp(-(times[i] - times[i - 1]) / 600)
            total += excitation
        return total

    model, table = warmed_up(events, 10_000, model="hawkes")
    times = table["time"].to_numpy()
    turns = [  # in turns, so that a slow spell of the machine slows both
        (
            median_seconds(lambda fresh: fresh.learn_many(table), 1, lambda: (copy.deepcopy(model),)),
            median_seconds(lambda: bare(times), 1),
        )
        for _ in range(9)
    ]
    return (np.median(turns, axis=0) / len(times)).tolist()


def measure_learn_one(events, form):
    import copy

    model, table = warmed_up(events, 10_000)
    rows = [
        {"sender": f"n{u}", "receiver": f"n{v}", "time": TIME_FORMS[form](t)}
        for u, v, t in zip(*table.to_pydict().values(), strict=True)
    ]

    def work(fresh):
        for row in rows:
            fresh.learn_one(row)
        fresh.forecast()  # so that nothing is left in the queue

    return len(rows) / median_seconds(work, 3, lambda: (copy.deepcopy(model),))


def measure_read_csv(path):
    return median_seconds(lambda: csv.read_csv(path), 5)


def measure_recluster(events, nodes):
    """The first reclustering, from nothing, with the refit that follows it."""
    model = streambppm.BlockForecaster(n_blocks=8)
    model.learn_many(network(events, nodes, *WARM_UP))
    began = time.perf_counter()
    pass_first_refit(model)
    seconds = time.perf_counter() - began
    members = model.memberships()
    truth, found = (members[name].cast(pa.int64()).to_numpy() for name in ("node", "block"))
    confusion = np.bincount(found * 8 + truth % 8, minlength=64).reshape(8, 8)
    return seconds, confusion.max(axis=1).sum() / len(found)


def measure_heavy_work(events, nodes):
    """The seconds of a refit, of a search (a `fit` less one of known groups), and of the whole `fit`."""
    table, groups = network(8 * events, nodes, *WARM_UP), {node: node % 8 for node in range(nodes)}

    def learned():
        model = streambppm.BlockForecaster(blocks=groups)
        model.learn_many(table)
        return (model,)

    refit = median_seconds(pass_first_refit, 3, learned)
    log = streambppm.read_events(network(events, nodes, *WARM_UP))
    whole = median_seconds(lambda: streambppm.fit(log, n_blocks=8), 3)
    return (
        refit,
        whole - median_seconds(lambda: streambppm.fit(log, blocks=groups, node_choice="degree"), 3),
        whole,
    )


def measure_cluster(events, nodes, weeks):
    """The seconds of a replay and of a sweep, on local threads and on two workers of this machine."""
    from distributed import Client

    log = streambppm.read_events(network(events, nodes, START, weeks * WEEK))
    with (
        local_cluster(2) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as out,
    ):
        works = {
            "`replay`": partial(streambppm.replay, log, out, overwrite=True, n_blocks=8),
            "`sweep` of four settings": partial(streambppm.sweep, log, {"n_blocks": [2, 4, 6, 8]}),
        }
        executors = None, client.get_executor(pure=False)
        return {
            name: [median_seconds(partial(work, executor=executor), 1) for executor in executors]
            for name, work in works.items()
        }


def in_subprocess(function, *arguments, cores=None):
    """The function's result and peak memory, from a new process, or from this one in a quick run."""
    if "--quick" in sys.argv:
        return function(*arguments), math.nan
    output, _, memory = spawn([__file__, "--measure", json.dumps([function.__name__, *arguments])], cores)
    return json.loads(output.splitlines()[-1]), memory


def show(work, measured, yardstick, ratio, memory):
    print(f"| {work} | {measured} | {yardstick} | {ratio} | {memory:,.0f} MB |", flush=True)


def row_fit(scale):
    for events in (1_000_000, 10_000, 1_000) if scale == 1 else (1_000,):
        found, memory = in_subprocess(measure_fit, events, scale == 1)
        seconds, likelihood = found.pop("streambppm")
        peers = ", ".join(
            f"{name} {1e3 * s:,.1f} ms ({value - likelihood:+.0e} nats)" for name, (s, value) in found.items()
        )
        ratio = f"{min(s for s, _ in found.values()) / seconds:.1f} times as fast" if found else "n/a"
        show(
            f"`fit_hawkes`, {events:,} events",
            f"{1e3 * seconds:.2f} ms",
            peers or "no peer",
            ratio,
            memory,
        )


def row_learn(scale):
    (ours, bare), memory = in_subprocess(measure_learn_many, round(5e6 * scale))
    show(
        "`learn_many`",
        f"{1e9 * ours:.1f} ns/event",
        f"bare loop {1e9 * bare:.1f} ns",
        f"{ours / bare:.1f}",
        memory,
    )
    for form in TIME_FORMS:
        rate, memory = in_subprocess(measure_learn_one, round(1e6 * scale), form)
        show(f"`learn_one`, {form}", f"{rate:,.0f} events/s", "", "", memory)


def row_replay(scale, lengths=(1, 10)):
    events, nodes, span = round(1e7 * scale), round(1e5 * scale), YEAR if scale == 1 else 2.5 * WEEK
    results = []
    with tempfile.TemporaryDirectory() as folder:
        log = str(Path(folder, "log.csv"))
        for pieces in lengths if scale == 1 else (1,):
            in_subprocess(write_log, log, events, nodes, span, pieces)
            command = [
                "-m",
                "streambppm",
                "replay",
                log,
                "--blocks",
                8,
                "--out",
                Path(folder, "run"),
                "--overwrite",
            ]
            runs = [spawn(command)[1:] for _ in range(3 if pieces == scale == 1 else 1)]
            results.append((statistics.median(run[0] for run in runs), max(run[1] for run in runs)))
            (seconds, memory), work = results[-1], f"`replay`, {events * pieces:,} events"
            if pieces == 1:
                bare, _ = in_subprocess(measure_read_csv, log)
                show(
                    work,
                    f"{seconds:.1f} s",
                    f"`read_csv` {bare:.2f} s",
                    f"{seconds / bare:.0f}",
                    memory,
                )
            else:
                ratio = f"time {seconds / results[0][0]:.1f}, memory {memory / results[0][1]:.2f}"
                show(work, f"{seconds:.0f} s", "the row above", ratio, memory)


def row_recluster(scale):
    events, nodes = round(2e7 * scale), round(1e6 * scale)
    (seconds, purity), memory = in_subprocess(measure_recluster, events, nodes)
    work = f"Reclustering {nodes:,} nodes and {events:,} events"
    show(work, f"{seconds:.1f} s, {purity:.1%} placed right", "", "", memory)


def row_cores(scale):
    sizes = round(1e6 * scale), max(round(2e4 * scale), 64)
    turns = [
        [in_subprocess(measure_heavy_work, *sizes, cores=n) for n in (1, 2)]
        for _ in range(3 if scale == 1 else 1)
    ]
    alone, shared = np.median([[seconds for seconds, _ in turn] for turn in turns], axis=0)
    works = "A refit", "Local search", "A whole `fit`"
    for work, one, two in zip(works, alone, shared, strict=True):
        show(
            f"{work} on two cores",
            f"{two:.2f} s",
            f"one core {one:.2f} s",
            f"{one / two:.2f}",
            turns[0][1][1],
        )


def row_cluster(scale):
    if scale == 1:  # the tests start a cluster of their own
        found, memory = in_subprocess(measure_cluster, 1_000_000, 10_000, 12)
        for work, (local, cluster) in found.items():
            show(
                f"{work} on two Dask workers",
                f"{cluster:.1f} s",
                f"threads {local:.1f} s",
                f"{local / cluster:.2f}",
                memory,
            )


ROWS = {
    "fit": row_fit,
    "learn": row_learn,
    "replay": row_replay,
    "recluster": row_recluster,
    "cores": row_cores,
    "cluster": row_cluster,
    "year": lambda scale: row_replay(scale, lengths=(1,)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows",
        nargs="+",
        choices=ROWS,
        default=list(ROWS)[:-1],
        help="year is replay without the ten-year log",
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that the script runs")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        name, *arguments = json.loads(options.measure)
        print(json.dumps(globals()[name](*arguments)))
        return
    print("| Work | Measured | Yardstick | Ratio | Peak memory |\n|---|---|---|---|---|")
    for name in options.rows:
        ROWS[name](0.001 if options.quick else 1)


if __name__ == "__main__":
    main()
