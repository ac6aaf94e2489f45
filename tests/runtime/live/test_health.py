"""A run says when it is degraded, and why: at /health, in the metrics, in the summary and in the log."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from live_runs import HEADER, ROWS, append, eventually, lines, run_to_end
from serve.client import get, live_run

from streambppm import StreamBPPMWarning
from streambppm.runtime.live import problems
from streambppm.runtime.live.emit.outbox import Outbox
from streambppm.runtime.live.emit.sinks import CallbackSink

LIGHT = {"blocks": {f"n{node}": node // 6 for node in range(12)}, "model": "hawkes", "forecast_every": "1d"}


def test_lost_rows_show_everywhere_until_good_ones_follow(log, out, monkeypatch, caplog):
    monkeypatch.setattr(problems, "_RECENT_SECONDS", 0.0)
    log.write_text(HEADER + lines(ROWS[:200]))
    with live_run(log, out, **LIGHT) as url:
        eventually(lambda: get(url, "/health").json["events"] == 200)
        assert 'streambppm_degraded{cause="rejected_rows"} 0' in get(url, "/metrics").text
        append(log, "".join(lines([row]) + "junk\n" for row in ROWS[200:240]))
        eventually(lambda: get(url, "/health").json["events"] == 240)
        reply = get(url, "/health")
        assert (reply.status, reply.json["status"]) == (503, "degraded")
        assert "could not be used" in reply.json["problems"]["rejected_rows"]
        assert 'streambppm_degraded{cause="rejected_rows"} 1' in get(url, "/metrics").text
        append(log, lines(ROWS[240:400]))
        eventually(lambda: get(url, "/health").status == 200)
    assert caplog.text.count("degraded (rejected_rows)") == caplog.text.count("recovered from") == 1


def test_a_failed_refit_stands_across_restarts_until_one_succeeds(log, out):
    class Broken(ThreadPoolExecutor):
        def submit(self, *_, **__):
            raise RuntimeError("the worker is gone")

    log.write_text(HEADER + lines(ROWS[:750]))
    with pytest.warns(StreamBPPMWarning, match="the worker is gone"):
        run_to_end(log, out, executor=Broken(), **LIGHT)
    assert "the worker is gone" in run_to_end(log, out).summary["problems"]["failing_refits"]
    append(log, lines(ROWS[750:]))
    assert run_to_end(log, out).summary["problems"] == {}


def test_any_part_may_report_a_problem(log, out):
    class Local(ThreadPoolExecutor):
        def problems(self):
            return {"cluster_down": "The scheduler is gone."}

    with Local(1) as executor:
        summary = run_to_end(log, out, executor=executor, **LIGHT).summary
    assert summary["problems"] == {"cluster_down": "The scheduler is gone."}


@pytest.mark.parametrize(("every", "is_degraded"), [(100, False), (10, True)])
def test_only_a_high_share_of_late_rows_degrades(every, is_degraded):
    monitor, seen = problems.ProblemMonitor([], Outbox([], {}), None), set()
    for row in range(1000):
        monitor.update(row - row // every, Counter(late=row // every))
        seen |= monitor.current.keys()
    assert seen == ({"late_rows"} if is_degraded else set())


def test_messages_that_do_not_leave_degrade(monkeypatch):
    monkeypatch.setattr(problems, "_STALLED_SECONDS", 0.05)
    sink = CallbackSink(lambda message: None, 1)
    monitor = problems.ProblemMonitor([], Outbox([sink], {}), None)
    sink.queue.append({})
    eventually(lambda: monitor.update(0, Counter()) and "unsent_messages" in monitor.current)
    sink.send(0)
    monitor.update(0, Counter())
    assert monitor.current == {}
