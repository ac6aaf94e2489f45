"""The index page and the table of a folder of networks. It draws no chart, so a live run can afford it."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import quote

from streambppm._text import counted
from streambppm._types import State
from streambppm.events.instants import show_time
from streambppm.forecasters.table import REFERENCE_MODEL
from streambppm.report.components import Badge, Cell, Column, DataTable, Link, Section, Tone, TwoLineCell
from streambppm.report.export import escape_for_spreadsheet, write_csv
from streambppm.report.layout import render_page, render_section
from streambppm.report.sections.verdict import Lead
from streambppm.report.wording import FOLDER_KINDS, MISSING, clipped, listed, percent, signed_percent
from streambppm.runtime.networks.ranking import HEALTH, NEEDS_ATTENTION, SCHEMA
from streambppm.runtime.result import networks_result
from streambppm.storage.disk import replacing
from streambppm.storage.file_names import REJECTED, REPORT
from streambppm.storage.networks import TABLE

_TONES: dict[str, Tone] = {
    **dict.fromkeys(("failed", "refused", "behind"), "bad"),
    "degraded": "unsure",
    "ok": "good",
}
_SHOWN = 20
_COUNTS = ("events", "nodes", "blocks")

NameCell = Callable[[State], Cell]


def write_index(top: Path, summary: State | None = None) -> Path:
    """Write `networks.csv` and `report.html` from the networks' summaries, and return the page's path.

    `summary` is that of `networks_result(top)`, if it is at hand.
    """
    summary = summary or networks_result(top).summary
    rows = summary["networks"]
    write_csv(top / TABLE, SCHEMA.names, map(_for_spreadsheet, rows))
    drawn = {row["folder"] for row in rows if (top / row["folder"] / REPORT).exists()}

    def name(row: State) -> Cell:
        text, folder = show_network(row["network"]), row["folder"]
        if folder in drawn:
            return Link(text, f"{quote(os.fsencode(folder))}/{REPORT}")
        return text if folder == f"by/{text}" else TwoLineCell(text, folder)

    lacks_pages = len(drawn) < sum(row["nodes"] is not None for row in rows)
    page = render_index(top, summary, name, FOLDER_KINDS[summary["kind"]], lacks_pages=lacks_pages)
    with replacing(top / REPORT) as file:
        file.write(page.encode())
    return top / REPORT


def render_index(
    top: Path,
    summary: State,
    name: NameCell,
    heading: str,
    *,
    lacks_pages: bool = False,
    live: bool = False,
    cautions: Sequence[str] = (),
) -> str:
    """`name` gives a network's cell, with its link if it has one."""
    rows = summary["networks"]
    sections = [_health(summary, name, lacks_pages), _skill(rows, name), _alerts(rows, name)]
    networks = f"{counted(len(rows), 'network')} by {clipped(str(summary['by']))}"
    byline = [heading, networks, counted(summary["events"], "event")]
    rendered = [render_section(each) for each in sections if each]
    return render_page(top, byline, rendered, live=live, cautions=cautions)


def show_network(value: str) -> str:
    return clipped(value) or "(empty)"


def count_health(rows: Sequence[State]) -> str:
    """Like "1 failed, 17 ok and 2 too_small"."""
    counts = Counter(row["health"] for row in rows)
    return listed([f"{counts[health]:,} {health}" for health in HEALTH if counts[health]] or ["none yet"])


def _for_spreadsheet(row: State) -> State:
    texts = {key: escape_for_spreadsheet(row[key]) for key in ("network", "reason", "warnings") if row[key]}
    return row | texts | {"last_time": None if row["last_time"] is None else show_time(row["last_time"])}


def _health(summary: State, name: NameCell, lacks_pages: bool) -> Section:
    rows = summary["networks"]
    troubled = sum(row["health"] in NEEDS_ATTENTION for row in rows)
    opening = f"{troubled:,} of {len(rows):,}" if troubled else "None"
    tone: Tone = "bad" if troubled else "good" if any(row["health"] == "ok" for row in rows) else "unsure"
    columns = [
        Column("Network", "text"),
        Column("Health", "text"),
        *(Column(key.title(), optional=key != "events") for key in _COUNTS),
        Column("Notes", "text"),
    ]
    cells = [
        [
            name(row),
            Badge(row["health"], _TONES.get(row["health"], "plain")),
            *(MISSING if row[key] is None else f"{row[key]:,}" for key in _COUNTS),
            " ".join(filter(None, [row["reason"], row["warnings"]])).replace("\n", " "),
        ]
        for row in rows
    ]
    caption = f"Those that need attention come first, and then the least skilled. {TABLE} has the same rows."
    if lacks_pages:
        caption += " `streambppm report` draws the pages that are not linked yet."
    cautions = []
    if rejected := summary.get("rejected"):
        cautions.append(f"{counted(rejected, 'bad row')} named no network; see {REJECTED} in this folder.")
    table = DataTable("Ranked by health", caption, columns, cells, shown=_SHOWN)
    answer = f"{opening}. By health, there are {count_health(rows)}."
    return Section("health", "Which networks need attention?", answer, [table], tone, cautions)


def _skill(rows: Sequence[State], name: NameCell) -> Section | None:
    key = "log_gain" if any(row["log_gain"] is not None for row in rows) else "skill"
    scored = [row for row in rows if row[key] is not None and row["health"] != "thin"]
    if not scored:
        return None
    scored.sort(key=lambda row: -row[key])
    columns, middle = [Column("Network", "text"), Column("Events")], scored[len(scored) // 2][key]
    cells = [[name(row), f"{row['events']:,}"] for row in scored]
    if key == "log_gain":
        answer = f"In the median network, the fit gains {middle:.2f} in log-likelihood per event."
        caption = "The gain is over one constant rate, on the test log where there is one."
        columns.append(Column("Gain per event"))
        cells = [[*start, f"{row[key]:.3f}"] for start, row in zip(cells, scored, strict=True)]
    else:
        answer = f"In the median network, the skill against a plain average is {signed_percent(middle)}."
        caption = (
            f"Skill is the share by which the RMSE of the wait is below that of {REFERENCE_MODEL}, with its "
            "95% interval. About 80% of outcomes should lie between q10 and q90."
        )
        columns += [Column("Skill"), Column("In q10-q90")]
        for start, row in zip(cells, scored, strict=True):
            lead = Lead(REFERENCE_MODEL, row["skill"], row["skill_low"], row["skill_high"])
            start += [lead.cell, percent(row["coverage"])]
    table = DataTable("Ranked by skill", caption, columns, cells, shown=_SHOWN)
    return Section("skill", "Where is the model best?", answer, [table])


def _alerts(rows: Sequence[State], name: NameCell) -> Section | None:
    if all(row["alerts"] is None for row in rows):
        return None
    question = "Where did something happen?"
    if not (alerted := sorted((row for row in rows if row["alerts"]), key=lambda row: -row["alerts"])):
        return Section("alerts", question, "No network has raised an alert.")
    total = sum(row["alerts"] for row in alerted)
    table = DataTable(
        "Ranked by alerts",
        "Each network's own page and its alerts table say what happened, and when.",
        [Column("Network", "text"), Column("Events"), Column("Alerts")],
        [[name(row), f"{row['events']:,}", f"{row['alerts']:,}"] for row in alerted],
        shown=_SHOWN,
    )
    answer = f"{counted(len(alerted), 'network')} raised {counted(total, 'alert')}."
    return Section("alerts", question, answer, [table], "unsure")
