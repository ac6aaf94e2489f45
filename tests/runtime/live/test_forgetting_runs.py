"""Runs that forget: their folders, messages and reports, and the setting's coming and going."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
from live_runs import HEADER, append, lines, output_of, run_to_end
from streams import stream, with_changing_ids

from streambppm import BlockForecaster, SettingsError, replay, rewind, write_report
from streambppm.events.durations import WEEK
from streambppm.online import history
from streambppm.report.data import ReportData
from streambppm.sources import repeats
from streambppm.sources.rows import SourceRows

_TABLE = with_changing_ids(stream(np.repeat([0, 1], 6), 6, within=0.3, grid=60))
ROWS = [(row["sender"], row["receiver"], int(row["time"])) for row in _TABLE.to_pylist()]
ROWS[5], ROWS[-5] = ("early", "early", ROWS[5][2]), ("late", "late", ROWS[-5][2])
SETTINGS = {"n_blocks": 2, "window": "2w", "forecast_every": "12h", "model": "hawkes"}
CUT = 3 * len(ROWS) // 4


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    place = tmp_path_factory.mktemp("whole")
    (place / "log.csv").write_text(HEADER + lines(ROWS))
    return replay(place / "log.csv", place / "run", forget_after="2w", keep_events=True, **SETTINGS)


def members(run):
    latest = {row["node"]: row["block"] for row in run.table("memberships").to_pylist()}
    return {node: block for node, block in latest.items() if block is not None}


def test_a_run_that_is_stopped_and_resumed_equals_the_replay(whole, log, out):
    messages = []
    log.write_text(HEADER + lines(ROWS[:CUT]))
    run_to_end(log, out, forget_after="2w", keep_events=True, emit=messages.append, **SETTINGS)
    append(log, lines(ROWS[CUT:]))
    run_to_end(log, out, emit=messages.append)
    assert output_of(out) == output_of(whole.folder)
    left = [each for each in messages if each["type"] == "membership" and each["block"] is None]
    assert len(left) == whole.summary["forgotten_nodes"] >= 12


def test_the_folder_shows_who_is_left(whole, cli):
    stored = BlockForecaster.load(whole).memberships().to_pydict()
    assert members(whole) == dict(zip(stored["node"], stored["block"], strict=True))
    assert whole.summary["nodes"] == len(stored["node"]) + 1  # of the two self-loops, the later counts
    events = whole.table("events").select(["sender", "receiver", "seconds"]).to_pylist()
    assert [tuple(row.values()) for row in events] == [row for row in ROWS if row[0] != row[1]]

    shown = ReportData(whole.folder).memberships
    assert dict(zip(shown.nodes.to_pylist(), np.take(shown.labels, shown.blocks), strict=True)) == members(
        whole
    )
    assert shown.sizes[-1].sum() == len(stored["node"])
    assert f"forgotten {whole.summary['forgotten_nodes']} silent nodes" in write_report(whole).read_text()

    gone = min(set(whole.table("memberships")["node"].to_pylist()) - set(stored["node"]))
    assert f"{gone!r} has had no contact for 14 d" in cli("forecast", whole.folder, "--sender", gone).err


def test_workers_read_old_parts_with_the_present_numbers(whole, tmp_path, monkeypatch):
    read, results = history._read_and_call, []
    monkeypatch.setattr(
        history, "_read_and_call", lambda *task: results.append(found := read(*task)) or found
    )
    with ThreadPoolExecutor(1) as executor:
        run = replay(
            whole.folder.parent / "log.csv", tmp_path, executor=executor, forget_after="2w", **SETTINGS
        )
    assert results and None not in results
    assert run.table("forecasts").equals(whole.table("forecasts"))


def test_the_setting_can_be_added_undone_and_dropped(whole, log, out):
    log.write_text(HEADER + lines(ROWS[:CUT]))
    run_to_end(log, out, **SETTINGS)
    append(log, lines(ROWS[CUT:]))
    with pytest.raises(SettingsError, match=r"is unset there, not 14 d.*change_settings"):
        run_to_end(log, out, forget_after="2w")
    assert (
        members(run_to_end(log, out, forget_after="2w", change_settings=True)).keys() == members(whole).keys()
    )

    assert rewind(out, ROWS[CUT - 1][2]).summary["forgotten_nodes"] == 0
    run = run_to_end(log, out, forget_after="2w", horizon="1d", change_settings=True)
    assert members(run).keys() == members(whole).keys()

    append(
        log, lines(("n01", "n02", ROWS[-1][2] + hours * 3600) for hours in range(1, 4 * int(WEEK) // 3600, 6))
    )
    later = run_to_end(log, out, forget_after="all", horizon="2d", change_settings=True)
    assert later.summary["settings"]["forget_after"] is None
    assert members(later).keys() == members(run).keys()


def test_a_short_log_chooses_its_window_before_the_duration_is_checked(log, out):
    log.write_text(HEADER + lines((f"n{n // 20}", f"m{n // 30}", 60 * n) for n in range(400)))
    summary = replay(log, out, forget_after="4h", n_blocks=1, model="hawkes").summary
    assert summary["settings"]["window"] == 4 * 3600 and summary["forgotten_nodes"] > 0


def test_the_search_for_duplicates_keeps_few_ids(monkeypatch):
    def rows(*events):
        blank = SourceRows().batch.schema
        table = pa.RecordBatch.from_pylist(
            [dict(zip(blank.names, each, strict=False)) for each in events], blank
        )
        return SourceRows(table)

    monkeypatch.setattr(repeats, "_SPARE_IDS", 3)
    duplicates = repeats.Duplicates(None)
    for n in range(50):
        assert duplicates.find(rows((f"a{n}", f"b{n}", n), (f"c{n}", f"d{n}", n))).tolist() == [False, False]
        assert duplicates.find(rows((f"a{n}", f"d{n}", n), (f"a{n}", f"b{n}", n))).tolist() == [False, True]
    assert len(duplicates._numbers) < 20
