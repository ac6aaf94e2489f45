"""Who sets off whom? The replies and other triggers between block pairs, and the timers."""

from streambppm._text import counted
from streambppm._types import State
from streambppm.report.components import Cell, Column, DataTable, IntervalBar, Section, TwoLineCell
from streambppm.report.data import ReportData
from streambppm.report.files import ParquetTable
from streambppm.report.wording import clipped, number, percent, wait

_QUESTION = "Who sets off whom?"
_MOST_ROWS = 100


def section(data: ReportData) -> Section | None:
    """Only a model that learns a rhythm looks for any of this."""
    if data.rhythm.read() is None:
        return None
    triggers, timers = _rows(data.influence), _rows(data.timers)
    triggers.sort(key=lambda row: -row["explains"])
    answer = _strongest(data, triggers) if triggers else "No block pair's events clearly set off another's."
    if timers:
        answer += f" The latest fit finds {counted(len(timers), 'timer')}."
    parts = [_triggers(data, triggers) if triggers else None, _timers(data, timers) if timers else None]
    return Section("influence", _QUESTION, answer, parts)


def _rows(table: ParquetTable) -> list[State]:
    return [] if (rows := table.read()) is None else rows.to_pylist()


def _strongest(data: ReportData, triggers: list[State]) -> str:
    row = triggers[0]
    source, target = (
        data.pair_format.pair_name(row[f"{end}_sender_block"], row[f"{end}_receiver_block"])
        for end in ("source", "target")
    )
    goes_back = row["source_sender_block"] == row["target_receiver_block"] and (
        row["source_receiver_block"] == row["target_sender_block"]
    )
    if row["kind"] != "reply":
        effect = f"Each event {source} sets off {number(row['sets_off'])} more {target}"
    elif goes_back:
        effect = f"Of the new events {source}, {percent(row['answered'])} are answered"
    else:
        effect = f"Of the new events {source}, {percent(row['answered'])} are followed by one {target}"
    return f"{effect}, typically after {wait(row['delay_q50'])}."


def _pair(data: ReportData, row: State, prefix: str = "") -> str:
    sender, receiver = (clipped(row[f"{prefix}{end}_block"], 24) for end in ("sender", "receiver"))
    return f"{sender} {'↔' if data.undirected else '→'} {receiver}"


def _triggers(data: ReportData, triggers: list[State]) -> DataTable:
    rows: list[list[Cell]] = [
        [
            _pair(data, row, "source_"),
            _pair(data, row, "target_"),
            TwoLineCell("A reply", f"{percent(row['answered'])} get one")
            if row["kind"] == "reply"
            else TwoLineCell("Offspring", f"{number(row['sets_off'])} each"),
            TwoLineCell(wait(row["delay_q50"]), f"{wait(row['delay_q10'])} to {wait(row['delay_q90'])}"),
            percent(row["explains"]),
            IntervalBar(0.0, min(row["explains"], 1.0), min(row["explains"], 1.0)),
        ]
        for row in triggers[:_MOST_ROWS]
    ]
    headings = [Column(heading, "text") for heading in ("An event in", "Sets off in", "What", "After")]
    return DataTable(
        "Replies and other influence",
        "At the latest fit. Under each typical delay is the range that holds four in five. The last figure "
        "is the share of the second pair's events that the first explains. An outside cause may drive both.",
        [*headings, Column("Explains", optional=True), Column("", "span", optional=True)],
        rows,
    )


def _timers(data: ReportData, timers: list[State]) -> DataTable:
    rows: list[list[Cell]] = [
        [
            _pair(data, row),
            wait(row["period"]),
            wait(row["jitter"]),
            percent(row["skipped"]),
            TwoLineCell(
                data.time_format.moment(row["next_due"].timestamp()),
                f"after {row['missed']:,} missed" if row["missed"] else "",
            ),
        ]
        for row in timers[:_MOST_ROWS]
    ]
    columns = [Column("Block pair", "text"), Column("Every"), Column("Give or take", optional=True)]
    return DataTable(
        "Timers",
        "Events that come by the clock. Hours and weekdays on which a timer is always off are not skips.",
        [*columns, Column("Skipped", optional=True), Column("Next due", "text")],
        rows,
    )
