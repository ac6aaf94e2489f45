"""Standard input, named pipes and signals."""

import json
import os
import select
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from live_runs import (
    FLAGS,
    HEADER,
    ROWS,
    SETTINGS,
    events_of,
    eventually,
    lines,
    output_of,
    running,
    summary_of,
)

import streambppm
from streambppm import InputError


@pytest.fixture
def pipe_in(monkeypatch, tmp_path, out):
    def call(text, **options):
        (tmp_path / "piped").write_text(text)
        with (tmp_path / "piped").open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            return streambppm.run("-", out, **options).summary

    return call


@pytest.mark.parametrize("again_from", [0, 700], ids=["all again", "new rows only"])
def test_a_second_pipe_goes_on_from_the_first(again_from, pipe_in, out, replayed):
    assert pipe_in(HEADER + lines(ROWS[:700]), **SETTINGS)["events"] == 700
    assert pipe_in(HEADER + lines(ROWS[again_from:]))["rejected"] == 0
    assert output_of(out) == replayed


def test_a_pipe_that_begins_alike_and_then_differs_is_refused(pipe_in, out):
    pipe_in(HEADER + lines(ROWS[:200]))
    altered = HEADER + lines(ROWS[:150] + ROWS[151:250])
    with pytest.raises(InputError, match="`new_source`"):
        pipe_in(altered)
    pipe_in(altered, new_source=True)
    assert events_of(out) == ROWS[:250]


def test_a_named_pipe_outlives_its_writers(tmp_path, out):
    os.mkfifo(tmp_path / "pipe")
    with running(tmp_path / "pipe", out) as run:
        for end in (10, 20):
            (tmp_path / "pipe").write_text(lines(ROWS[end - 10 : end]))
            run.until(events=end)


def test_a_pipe_is_read_without_select_and_a_stop_takes_nothing_from_the_next_run(monkeypatch, out):
    monkeypatch.delattr(select, "select")  # on Windows it takes sockets alone
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "w", buffering=1) as producer:
        monkeypatch.setattr(sys, "stdin", stdin)
        with running("-", out) as run:
            producer.write(HEADER + lines(ROWS[:10]))
            run.until(events=10)
        producer.write(lines(ROWS[10:20]))
        producer.close()
        streambppm.run("-", out)
    assert events_of(out) == ROWS[:20]


def test_a_named_pipe_that_is_read_to_its_end_waits_for_its_writer(tmp_path, out):
    os.mkfifo(tmp_path / "pipe")
    with running(tmp_path / "pipe", out, stop_at_end=True) as run:
        run.until(events=0)
        (tmp_path / "pipe").write_text(lines(ROWS[:10]))
        assert run.future.result().summary["events"] == 10


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_signal_ends_the_command_with_a_checkpoint(number, out, replayed):
    flags = ["--out", out, "--emit", "-", "--checkpoint-every", "1h", *FLAGS]
    command = [sys.executable, "-m", "streambppm", "run", "-", *map(str, flags)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process, ThreadPoolExecutor(1) as reader:
        sent = reader.submit(process.stdout.readlines)  # or a full pipe would hold the run up
        try:
            eventually(lambda: (out / "summary.json").exists() or process.poll() is not None)
            process.stdin.write(HEADER + lines(ROWS[:700]))
            process.stdin.flush()
            assert any(line.startswith("Waiting for more") for line in process.stderr)
            assert (summary_of(out)["live"], summary_of(out)["events"]) == (True, 0)
            process.send_signal(number)
            assert process.wait() == 0
        finally:
            process.kill()
    assert (summary_of(out)["live"], summary_of(out)["events"]) == (False, 700)
    assert "forecast" in {json.loads(line)["type"] for line in sent.result()}


def test_a_shorter_pipe_with_the_same_long_header_is_not_swallowed(pipe_in, out):
    header = HEADER[:-1] + "," + "remark" * 200 + "\n"
    pipe_in(header + lines((*row, "") for row in ROWS[:100]))
    more = header + lines((*row, "") for row in ROWS[100:160])
    with pytest.raises(InputError, match="ends early"):
        pipe_in(more)
    pipe_in(more, new_source=True)
    assert events_of(out) == ROWS[:160]
