"""What was read? Counts, the rows that were set aside, and the settings."""

import json
from itertools import islice
from typing import Any

from streambppm._text import counted
from streambppm._types import State
from streambppm.online.settings import PERIODS, flag_of
from streambppm.report.components import Column, DataTable, FactList, Section
from streambppm.report.data import ReportData
from streambppm.report.wording import clipped, wait
from streambppm.storage.file_names import REJECTED

_MAX_REJECTED = 50
_MAX_TEXT_LENGTH = 200
_DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", " ": "spaces", "|": "bar"}
_COUNTS = {
    "events": "Events used",
    "self_loops": "Self-loops skipped",
    "rejected": "Rows set aside",
    "late": "Of those, late",
    "duplicates": "Duplicate rows",
    "filtered": "Rows filtered out",
    "comments": "Comments and titles",
    "nodes": "Nodes",
    "refits": "Refits",
    "reclusterings": "Of those, reclusterings",
    "early_refits": "Early refits after drift",
    "failed_refits": "Failed refits",
}


def section(data: ReportData) -> Section:
    summary = data.summary
    events, loops, rejected = (summary.get(key, 0) for key in ("events", "self_loops", "rejected"))
    filtered = summary.get("filtered", 0)
    answer = (
        f"{counted(events + loops + rejected + filtered, 'row')}: {counted(events, 'event')} used, "
        f"{f'{filtered:,} filtered out, ' if filtered else ''}"
        f"{counted(loops, 'self-loop')} skipped and {rejected:,} set aside."
    )
    parts = [_counts(data), _settings(summary), _input(summary), _reasons(summary), _rejected(data)]
    return Section("input", "What was read?", answer, parts)


def _counts(data: ReportData) -> FactList:
    summary = data.summary
    entries = {label: f"{summary[key]:,}" for key, label in _COUNTS.items() if summary.get(key) is not None}
    if summary["events"]:
        entries["First event"] = data.time_format.moment(summary["first_time"])
        entries["Last event"] = data.time_format.moment(summary["last_time"])
    if test := summary.get("test"):
        entries["Test events scored"] = f"{test['events']:,}"
        entries["Test events dropped"] = f"{test['dropped']:,}"
        entries["Test rows set aside"] = f"{test['rejected']:,}"
        entries["Nodes new in the test log"] = f"{test['new_nodes']:,}"
    return FactList("Counts", entries | {"Version of streambppm": summary["version"]}, "third")


def _settings(summary: State) -> FactList:
    entries: dict[str, str] = {}
    for name, value in summary["settings"].items():
        if name == "blocks":
            entries |= {"--blocks-file": counted(value, "node")} if value else {}
        elif value is not None:
            is_duration = name in ("pace", *PERIODS) and value != "all"
            entries[flag_of(name)] = wait(value) if is_duration else _to_text(value)
    if summary["settings"]["node_choice"] == "auto" and summary["node_choice"]:
        entries["--node-choice"] = f"auto, chose {summary['node_choice']}"
    if chosen := summary.get("chosen_periods"):
        entries["Chosen to fit the log"] = chosen
    return FactList("Settings", entries, "third")


def _input(summary: State) -> FactList | None:
    """What was detected in the first file."""
    described = dict(summary.get("input") or {})
    first, *others = described.pop("sources", None) or [{}]
    described = first | described | {"further files": len(others) or None}
    if mark := described.get("delimiter"):
        described["delimiter"] = _DELIMITERS.get(mark, mark)
    entries = {
        name.replace("_", " ").capitalize(): clipped(_to_text(value), _MAX_TEXT_LENGTH)
        for name, value in described.items()
        if value not in (None, [], {})
    }
    return FactList("How the log was read", entries, "third") if entries else None


def _reasons(summary: State) -> FactList | None:
    entries = {
        clipped(why, _MAX_TEXT_LENGTH): f"{rows:,}" for why, rows in summary.get("reasons", {}).items()
    }
    return FactList("Left out, by reason", entries, "third") if entries else None


def _to_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_to_text(item)}" for name, item in value.items() if item is not None)
    return ", ".join(map(_to_text, value)) if isinstance(value, list) else str(value)


def _rejected(data: ReportData) -> DataTable | None:
    path = data.folder / REJECTED
    if not path.is_file():
        return None
    with path.open("rb") as file:
        found = [row for line in islice(file, _MAX_REJECTED) if (row := _parsed(line))]
    if not found:
        return None
    rows = []
    for row in found:
        reason, text = row.pop("reason", ""), row.pop("text", "")
        rows.append([clipped(_to_text(cell), _MAX_TEXT_LENGTH) for cell in (row, reason, text)])
    columns = [Column(heading, "text") for heading in ("Where", "Why", "Text")]
    return DataTable(
        "Rows set aside", f"The first {len(rows):,}; rejected.jsonl has all.", columns, rows, shown=5
    )


def _parsed(line: bytes) -> State | None:
    """None for a broken line: a live run may be half way through writing the last one."""
    try:
        row = json.loads(line)
    except ValueError:
        return None
    return row if isinstance(row, dict) else None
