"""One row for each network of a folder, from its summary, with those that need attention first."""

import math
from pathlib import Path

import pyarrow as pa

from streambppm._types import State
from streambppm.errors import StreamBPPMError
from streambppm.evaluation.verdicts import MIN_EVENTS, NEGLIGIBLE_GAIN, TEST_KEY, fit_scores, lead_outcome
from streambppm.events.batch import INSTANT
from streambppm.storage.file_names import SUMMARY
from streambppm.storage.networks import NetworkFolders, read_outcome
from streambppm.storage.summary import read_summary

# In the order of the ranking.
HEALTH = ("failed", "refused", "degraded", "behind", "ok", "thin", "too_small", "waiting")
REFUSALS = ("refused", "too_small")
NEEDS_ATTENTION = HEALTH[: HEALTH.index("ok")]

SCHEMA = pa.schema(
    {
        "rank": pa.int64(),
        "network": pa.string(),
        "health": pa.string(),
        **dict.fromkeys(("skill", "skill_low", "skill_high", "coverage", "log_gain"), pa.float64()),
        **dict.fromkeys(("alerts", "events", "nodes", "blocks", "rejected"), pa.int64()),
        "last_time": INSTANT,
        **dict.fromkeys(("folder", "reason", "warnings"), pa.string()),
    }
)


def rank_networks(top: Path) -> list[State]:
    """Rows with the keys of SCHEMA: by health, then the least skill, and then the most alerts."""

    def order(row: State) -> tuple[int, float, int, str]:
        skill = next((row[key] for key in ("skill", "log_gain") if row[key] is not None), math.inf)
        return HEALTH.index(row["health"]), skill, -(row["alerts"] or 0), row["network"]

    blank = dict.fromkeys(SCHEMA.names)
    rows = [
        blank | {"network": value, "folder": path.relative_to(top).as_posix()} | _describe(path)
        for value, path in NetworkFolders(top).paths.items()
    ]
    return [row | {"rank": rank} for rank, row in enumerate(sorted(rows, key=order), 1)]


def as_table(rows: list[State]) -> pa.Table:
    """In the rows, as in any summary, a time is in Unix seconds."""
    times = [None if row["last_time"] is None else round(row["last_time"] * 1e6) for row in rows]
    return pa.Table.from_pylist(
        [row | {"last_time": at} for row, at in zip(rows, times, strict=True)], SCHEMA
    )


def _describe(path: Path) -> State:
    outcome = read_outcome(path)
    row = {"warnings": " ".join(outcome.get("warnings", [])) or None}
    if not (path / SUMMARY).exists():
        health, reason = outcome.get("health", "waiting"), outcome.get("reason", "It has no result yet.")
        return row | {"health": health, "reason": reason, "events": outcome.get("rows")}
    try:
        summary = read_summary(path)
    except StreamBPPMError as error:
        return row | {"health": "failed", "reason": error.args[0]}
    row |= {key: summary[key] for key in ("events", "nodes", "blocks", "rejected", "last_time")}
    if summary["kind"] != "fit" and outcome.get("health") == "failed":  # in a live run, after this summary
        return row | {"health": "failed", "reason": outcome["reason"]}
    return row | (_judge_fit(summary) if summary["kind"] == "fit" else _judge_run(summary))


def _judge_run(summary: State) -> State:
    scores = summary["scores"][summary["model"]]
    row = {key: scores[key] for key in ("skill", "skill_low", "skill_high", "coverage")}
    row["alerts"] = sum(summary["alerts"].values())
    # A live run says itself whether a failure still stands.
    if problems := summary.get("problems"):
        return row | {"health": "degraded", "reason": " ".join(problems.values())}
    if summary["kind"] == "replay" and (failed := summary["failed_refits"]):
        return row | {"health": "degraded", "reason": f"{failed:,} of its refits failed."}
    if summary["residuals"]["n"] < MIN_EVENTS or scores["skill_low"] is None:
        return row | {"health": "thin", "reason": "Too little has been scored to judge its forecasts."}
    leads = summary["lead"].items()
    if winners := [
        name for name, at in leads if lead_outcome(at["skill"], at["low"], at["high"]) == "behind"
    ]:
        return row | {"health": "behind", "reason": f"{summary['model']} loses to {', '.join(winners)}."}
    return row | {"health": "ok"}


def _judge_fit(summary: State) -> State:
    events, ours, theirs = fit_scores(summary)
    row = {"log_gain": ours - theirs}
    if min(events, summary["events"]) < MIN_EVENTS:
        return row | {"health": "thin", "reason": "It has too few events to judge its fit."}
    if TEST_KEY in summary and ours <= theirs + NEGLIGIBLE_GAIN:
        return row | {"health": "behind", "reason": "On the test log, it does not beat one constant rate."}
    return row | {"health": "ok"}
