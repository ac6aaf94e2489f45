"""Replay the networks of one log on one Dask worker, on two and on local processes, and compare them."""

import argparse
import tempfile
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pyarrow as pa
from distributed import Client
from pyarrow import csv
from timing import local_cluster
from workloads import START, WEEK, network

import streambppm


def one_network(number, events, weeks):
    """All networks use the same node ids."""
    rows = network(events, 200, START, weeks * WEEK, seed=number, blocks=4)
    return rows.append_column("site", pa.repeat(f"site-{number}", len(rows)))


@contextmanager
def dask_workers(count, as_processes):
    with (
        local_cluster(count, processes=as_processes) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client.get_executor(pure=False)


def are_equal(one, other):
    """Whether two run folders have the same tables, bit for bit."""
    files = [
        sorted(file.relative_to(folder) for file in folder.glob("*/*.parquet")) for folder in (one, other)
    ]
    return files[0] == files[1] != [] and all(
        (one / file).read_bytes() == (other / file).read_bytes() for file in files[0]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=200)
    parser.add_argument("--events", type=int, default=20_000, help="of each network")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, with threads for workers")
    options = parser.parse_args()
    count, events, weeks = (2, 100, 2.2) if options.quick else (options.networks, options.events, 12)
    settings = {"n_blocks": 1, "model": "hawkes", "forecast_every": "1d"} if options.quick else {}
    places = {
        "One Dask worker": dask_workers(1, not options.quick),
        "Two Dask workers": dask_workers(2, not options.quick),
        "Local processes": nullcontext(),
    }
    with tempfile.TemporaryDirectory() as scratch:
        log, own, alone = (Path(scratch, name) for name in ("log.csv", "own.csv", "alone"))
        rows = pa.concat_tables(one_network(number, events, weeks) for number in range(count))
        csv.write_csv(rows.sort_by("time"), log)
        csv.write_csv(one_network(0, events, weeks), own)
        streambppm.replay(own, alone, **settings)  # which also compiles, if that is needed
        print(f"{count:,} networks with {len(rows):,} events in all, over {weeks} weeks; reports included\n")
        print(
            "| Where | Time | Speed against one worker | Networks equal to one worker's |\n|---|--:|--:|--:|"
        )
        first = None
        for name, place in places.items():
            with place as executor:
                began = time.perf_counter()
                run = streambppm.replay(log, Path(scratch, name), by="site", executor=executor, **settings)
                streambppm.write_report(run)
                seconds = time.perf_counter() - began
            first = first or (run.folder, seconds)
            folders = [row["folder"] for row in run.summary["networks"]]
            equal = sum(are_equal(run.folder / folder, first[0] / folder) for folder in folders)
            print(f"| {name} | {seconds:.1f} s | {first[1] / seconds:.2f} | {equal} of {count} |", flush=True)
        is_equal = are_equal(alone, run.folder / "by" / "site-0")
        print(f"\nThe first network equals the replay of its own log: {is_equal}")


if __name__ == "__main__":
    main()
