"""Clocks and processes for the benchmarks."""

import os
import statistics
import subprocess
import sys
import time


def median_seconds(work, repeats, prepare=lambda: ()):
    """The first call is not counted, as it loads compiled code."""
    seconds = []
    for _ in range(repeats + 1):
        arguments = prepare()
        began = time.perf_counter()
        work(*arguments)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:])


def spawn(command, cores=None):
    """The command's output, its seconds, and its peak memory in MB."""
    pin = cores and (lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]))
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, command)], stdout=subprocess.PIPE, preexec_fn=pin
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"This failed: {command}")
    return output, time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def local_cluster(workers, **options):
    """Dask workers of one thread each, which listen on this machine alone."""
    from distributed import LocalCluster

    loopback = {
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    return LocalCluster(n_workers=workers, threads_per_worker=1, **loopback, **options)
