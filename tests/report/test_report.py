"""What the report says, for ordinary folders and for those at the edges."""

import json
import math
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from report.pages import AUTO_QUESTIONS, QUESTIONS, answers
from serve.client import append
from streams import MONDAY, seconds, stream

import streambppm
from streambppm.events.batch import instants
from streambppm.report import files
from streambppm.report.data import ReportData
from streambppm.report.memberships import read_memberships
from streambppm.report.sections.calibration import judge_coverage
from streambppm.report.sections.intensity import intensity
from streambppm.report.sections.likelihood import constant_rate
from streambppm.report.sections.verdict import judge

AHEAD, BEHIND, UNCLEAR, UNKNOWN = (0.2, 0.1, 0.3), (-0.2, -0.3, -0.1), (0.05, -0.1, 0.2), (0.2, None, None)


def summary_with(poisson, seasonal, arrivals=5000, forecasts=1000):
    leads = {"poisson": poisson, "seasonal": seasonal}
    return {
        "model": "auto",
        "rmse": {name: {"n": forecasts} for name in ("auto", *leads)},
        "residuals": {"n": arrivals},
        "lead": {
            name: dict(zip(("skill", "low", "high"), lead, strict=True)) for name, lead in leads.items()
        },
    }


@pytest.mark.parametrize(
    ("summary", "tone", "opening"),
    [
        (summary_with(AHEAD, AHEAD), "good", "Yes: auto beats every baseline. Its error is 20% lower"),
        (summary_with(AHEAD, BEHIND), "bad", "No: auto loses to seasonal. Its error is 20% higher"),
        (summary_with(BEHIND, BEHIND), "bad", "No: auto loses to poisson and seasonal."),
        (summary_with(AHEAD, UNCLEAR), "unsure", "Partly:"),
        (summary_with(AHEAD, (0.001, 0.0005, 0.002)), "unsure", "Partly:"),
        (summary_with(UNCLEAR, AHEAD), "unsure", "Not clearly:"),
        (summary_with(AHEAD, AHEAD, arrivals=30), "unsure", "The data is too thin to say"),
        (summary_with(UNKNOWN, UNKNOWN), "unsure", "The data is too thin to say"),
        (summary_with(UNKNOWN, UNKNOWN, forecasts=0), "unsure", "Too early to say"),
    ],
)
def test_the_verdict_claims_only_what_the_intervals_show(summary, tone, opening):
    found_tone, sentence = judge(summary)
    assert (found_tone, sentence[: len(opening)]) == (tone, opening)


def test_a_rival_without_scores_does_not_count_in_the_verdict():
    summary = summary_with(AHEAD, (None, None, None))
    summary["rmse"]["seasonal"]["n"] = 0
    assert judge(summary)[0] == "good"


def test_coverage_is_judged_on_both_sides():
    assert [judge_coverage(held)[0] for held in (0.6, 0.8, 0.95)] == ["bad", "good", "unsure"]


def test_a_copied_folder_gives_the_same_report(marked_up, cli, tmp_path):
    copy = shutil.copytree(marked_up.folder, tmp_path / marked_up.folder.name)
    (copy / "report.html").unlink()
    outcome = cli("report", copy)
    assert (outcome.status, outcome.out) == (0, f"Report: {copy / 'report.html'}\n")
    assert (copy / "report.html").read_bytes() == (marked_up.folder / "report.html").read_bytes()
    read = answers(copy / "report.html")["What was read?"]
    assert f"{marked_up.summary['events']:,} events used" in read and "1 set aside" in read


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.filterwarnings("ignore::streambppm.StreamBPPMWarning")
@pytest.mark.parametrize(
    ("events", "settings", "verdict"),
    [
        (stream([0, 0], 5, within=0.01), {"n_blocks": 1}, "The data is too thin"),
        (stream([0, 0, 1, 1], 4, start=0), {"n_blocks": 2, "undirected": True, "window": "all"}, ""),
        (
            stream(np.arange(40) // 2, 2),
            {"blocks": {i: i // 2 for i in range(40)}, "forecast_every": "1d"},
            "",
        ),
    ],
    ids=["thin", "undated", "twenty blocks"],
)
def test_every_question_is_answered(events, settings, verdict, tmp_path):
    run = streambppm.replay(events, tmp_path, model="hawkes", **settings)
    found = answers(streambppm.write_report(run.folder))
    assert list(found) == QUESTIONS and found[QUESTIONS[0]].startswith(verdict)
    assert not any(word in answer for answer in found.values() for word in ("nan", "None", "inf"))


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_run_that_has_barely_begun_has_a_report(count, tmp_path):
    append(tmp_path / "log.csv", stream([0, 0, 0], 1)[:count])
    run = streambppm.run(tmp_path / "log.csv", tmp_path / "run", stop_at_end=True)
    found = answers(streambppm.write_report(run.folder))
    assert list(found) == QUESTIONS and found[QUESTIONS[0]].startswith("Too early to say")


def test_a_fit_is_judged_against_a_constant_rate(cli, tmp_path):
    events = stream([0, 0, 0, 1, 1, 1], 3)
    train, test = events[:1200], events[1200:]
    append(tmp_path / "train.csv", train)
    append(tmp_path / "test.csv", test)
    fitting = ("fit", tmp_path / "train.csv", "--test", tmp_path / "test.csv", "--out", tmp_path / "fit")
    assert cli(*fitting, "--blocks", 2, "--method", "spectral").status == 0
    assert answers(tmp_path / "fit" / "report.html")[QUESTIONS[0]].startswith("It beats a plain average")

    first, last, end = train["time"][0].as_py(), train["time"][-1].as_py(), test["time"][-1].as_py()
    rate = len(train) / (last - first)
    plain = constant_rate(json.loads((tmp_path / "fit" / "summary.json").read_text()))
    assert plain["log_likelihood"] == pytest.approx(len(train) * (math.log(rate / 30) - 1))
    expected = math.log(rate / 30) - rate * (end - last) / len(test)
    assert plain["test_log_likelihood_per_event"] == pytest.approx(expected)
    assert "no forecast scores" in cli("report", tmp_path / "fit", "--csv").err


def test_a_fit_of_constant_rates_shows_no_burst_parameters(cli, tmp_path):
    append(tmp_path / "log.csv", stream([0, 0, 0], 1))
    outcome = cli(
        "fit", tmp_path / "log.csv", "--out", tmp_path / "fit", "--blocks", 1, "--process", "poisson"
    )
    page = tmp_path / "fit" / "report.html"
    assert answers(page)["How do they behave?"] == "Each block pair has a constant rate in this model."
    for text in outcome.out, page.read_text(encoding="utf-8"):
        assert "Baseline" in text and "Decay" not in text


@pytest.mark.parametrize(
    ("summary", "words"), [(None, "has no summary.json"), ("[", "damaged"), ('{"format": 99}', "Upgrade")]
)
def test_a_folder_that_is_no_run_is_refused(summary, words, cli, tmp_path):
    if summary:
        (tmp_path / "summary.json").write_text(summary)
    outcome = cli("report", tmp_path)
    assert outcome.status == 2 and words in outcome.err


def test_a_damaged_table_is_named_and_the_old_report_stays(marked_up, cli, tmp_path):
    copy = shutil.copytree(marked_up.folder, tmp_path / "run")
    part = next((copy / "scores").iterdir())
    part.write_bytes(part.read_bytes()[:100])
    outcome = cli("report", copy)
    assert outcome.status == 1 and str(part) in outcome.err
    assert list(answers(copy / "report.html")) == AUTO_QUESTIONS


def test_reading_starts_again_when_a_live_run_retires_a_file(marked_up, monkeypatch):
    listings, parts = iter([[marked_up.folder / "gone.parquet"]]), files.ParquetTable.parts
    monkeypatch.setattr(files.ParquetTable, "parts", lambda table: next(listings, None) or parts(table))
    assert files.retry_if_file_vanishes(ReportData(marked_up.folder).scores.read) == marked_up.table("scores")


def test_the_latest_forecast_is_found_across_batches(marked_up, monkeypatch):
    monkeypatch.setattr(files, "_BATCH_ROWS", 1001)
    served = [row for row in marked_up.table("forecasts")[-200:].to_pylist() if row["model"] == "auto"]
    assert ReportData(marked_up.folder).forecasts.latest("auto").to_pylist() == served[-9:]


def test_block_sizes_over_time_match_a_naive_replay(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    since = instants(MONDAY + np.sort(rng.integers(0, 1000, 300)).astype(float))
    nodes, blocks = rng.integers(0, 25, 300).astype(str), rng.integers(0, 4, 300).astype(str)
    pq.write_table(pa.table({"since": since, "node": nodes, "block": blocks}), tmp_path / "part-0.parquet")
    monkeypatch.setattr(files, "_BATCH_ROWS", 37)
    memberships = read_memberships(files.ParquetTable(tmp_path, "since"), MONDAY, MONDAY + 1000)
    for moment, sizes in zip(memberships.moments, memberships.sizes, strict=True):
        known = seconds(since) <= moment
        current = dict(zip(nodes[known], blocks[known], strict=True))
        assert sizes.tolist() == [list(current.values()).count(label) for label in memberships.labels]
    assert [memberships.labels[i] for i in memberships.blocks] == [
        current[n] for n in memberships.nodes.to_pylist()
    ]


def test_the_traced_intensity_is_the_sum_over_earlier_events():
    times, at = MONDAY + np.array([1, 2, 2, 4.5, 5000]), MONDAY + np.array([0, 1, 2, 2.1, 5, 5000, 5001])
    naive = [0.5 + sum(0.8 * math.exp(-2 * (now - time)) for time in times if time < now) for now in at]
    assert intensity(at, times, 0.5, 0.8, 2.0) == pytest.approx(naive)
