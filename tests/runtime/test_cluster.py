"""A real Dask scheduler with two worker processes, all on loopback."""

import os
import pkgutil
import shutil
import signal
import socket
from concurrent.futures import Executor
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from streams import stream

import streambppm
from streambppm.online import history
from streambppm.process import hawkes_fit
from streambppm.runtime import cluster as cluster_module

EVENTS = stream(np.repeat([0, 1, 2], 10), 5)
SETTINGS = {"forecast_every": "6h", "recluster_every": "2w"}
TABLES = ("forecasts", "memberships", "parameters")


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return streambppm.replay(EVENTS, tmp_path_factory.mktemp("local"), **SETTINGS)


@pytest.fixture(scope="module")
def client(local):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        yield client


class Watched(Executor):
    """Notes what is submitted, and calls `after` each time."""

    def __init__(self, client, after=lambda function: None):
        self.inner, self.after, self.functions = client.get_executor(pure=False), after, []

    def submit(self, function, *arguments):
        future = self.inner.submit(function, *arguments)
        self.functions.append(function)
        self.after(function)
        return future


def assert_same(run, local):
    assert run.summary["failed_refits"] == 0
    for name in TABLES:
        assert run.table(name).equals(local.table(name)), name


def test_the_command_on_a_cluster_equals_the_local_run(cli, client, local, tmp_path):
    pq.write_table(EVENTS, tmp_path / "log.parquet")
    flags = ["--forecast-every", "6h", "--recluster-every", "2w", "--scheduler", client.scheduler.address]
    assert cli("replay", tmp_path / "log.parquet", "--out", tmp_path / "run", *flags).status == 0
    assert_same(streambppm.Run(tmp_path / "run", {"failed_refits": 0}), local)


@pytest.mark.parametrize("place", ["path", "uri", "unreachable", "another run"])
def test_workers_read_the_window_where_they_can(client, local, tmp_path, place):
    out, executor = tmp_path / "run", Watched(client)
    if place == "another run":
        shutil.copytree(local.folder / "events", tmp_path / "elsewhere" / "events")
        first, second = sorted((tmp_path / "elsewhere" / "events").glob("part-*"))[:2]
        shutil.copy(second, first)
    uri = {"path": None, "uri": out.as_uri()}.get(place, str(tmp_path / "elsewhere"))
    assert_same(streambppm.replay(EVENTS, out, executor=executor, out_uri=uri, **SETTINGS), local)
    # The warm-up's few events are in no file yet, so they are always sent.
    regular = executor.functions[executor.functions.index(history._read_and_call) :]
    assert (hawkes_fit.fit_many in regular) == (place not in ("path", "uri"))
    assert any(function.__module__.startswith("streambppm.blocks") for function in executor.functions)


def test_a_sweep_on_a_cluster_equals_the_local_one(client):
    grid, settings = {"n_blocks": [1, 3]}, {"model": "hawkes", "forecast_every": "1d"}
    found = streambppm.sweep(EVENTS, grid, executor=client.get_executor(pure=False), **settings)
    assert found.equals(streambppm.sweep(EVENTS, grid, **settings))


def test_a_killed_worker_changes_nothing(client, local, tmp_path):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill_one_amid_a_refit(function):
        if executor.functions.count(history._read_and_call) == 7 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    executor = Watched(client, kill_one_amid_a_refit)
    assert_same(streambppm.replay(EVENTS, tmp_path, executor=executor, **SETTINGS), local)
    assert not victims


def test_a_worker_that_is_killed_amid_a_network_changes_nothing(cli, client, local, tmp_path):
    logs = {"all": EVENTS, "few": EVENTS[:300]}
    log = pa.concat_tables(
        rows.append_column("site", pa.repeat(site, len(rows))) for site, rows in logs.items()
    )
    pq.write_table(log, tmp_path / "log.parquet")
    killed, feed_name = tmp_path / "killed", "streambppm.runtime.replay.feed"

    def die_once_before_the_commit():
        feed = pkgutil.resolve_name(feed_name)

        def feed_and_die(engine, *arguments):
            feed(engine, *arguments)
            if engine.totals.events > 300 and not killed.exists():
                killed.touch()
                os.kill(os.getpid(), signal.SIGKILL)

        mock.patch(feed_name, feed_and_die).start()

    client.wait_for_workers(2)
    client.run(die_once_before_the_commit)
    flags = ["--forecast-every", "6h", "--recluster-every", "2w", "--scheduler", client.scheduler.address]
    outcome = cli("replay", tmp_path / "log.parquet", "--by", "site", "--out", tmp_path / "run", *flags)
    assert (outcome.status, killed.exists()) == (0, True)
    assert_same(streambppm.Run(tmp_path / "run/by/all", {"failed_refits": 0}), local)


def test_a_task_that_fails_on_the_cluster_alone_is_done_here(client, caplog):
    def divide_here(process, divisor):
        if os.getpid() != process:
            raise MemoryError
        return 1 / divisor

    with cluster_module.executor_at(client.scheduler.address) as executor:
        with pytest.raises(ZeroDivisionError):
            executor.submit(divide_here, os.getpid(), 0).result()
        assert "failed on the cluster" not in caplog.text
        assert executor.submit(divide_here, os.getpid(), 2).result() == 0.5
    assert "failed on the cluster (MemoryError)" in caplog.text


def test_a_scheduler_that_does_not_answer_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_PATIENCE_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        outcome = cli("replay", "log.csv", "--out", tmp_path, "--scheduler", address)
    assert outcome.status == 2
    assert address in outcome.err
