"""How a model and the results show themselves at a prompt and in a notebook."""

from typing import TYPE_CHECKING

import pyarrow as pa

from streambppm._text import html_table
from streambppm._types import State
from streambppm.events.durations import format_duration
from streambppm.events.instants import show_time
from streambppm.online.settings import Settings

if TYPE_CHECKING:
    from streambppm.online.engine import Engine

_MAX_ROWS = 16
_PARAMETERS = ("sender_block", "receiver_block", "events", "baseline", "jump", "decay", "branching_ratio")


def describe_model(engine: "Engine") -> str:
    """What a model has learned, and the settings that differ from the defaults."""
    totals, defaults = engine.totals, Settings.of().to_json()
    learned = f"{totals.events:,} events"
    if totals.last_time is not None:
        blocks = len(engine.membership.labels)
        learned += f" until {show_time(totals.last_time)}, {len(engine.nodes):,} nodes, {blocks} blocks"
    changed = [
        f"{name}={_setting(value)}"
        for name, value in engine.settings.to_json().items()
        if value != defaults[name]
    ]
    return "; ".join(filter(None, [learned, ", ".join(changed)]))


def _setting(value: object) -> str:
    if isinstance(value, dict):
        return f"<{len(value):,} nodes>"
    return repr(format_duration(value).replace(" ", "") if isinstance(value, float) else value)


def scores_html(caption: str, summary: State) -> str:
    rows = [
        [
            model,
            f"{errors['n']:,}",
            "n/a" if errors["total"] is None else format_duration(errors["total"]),
            "n/a" if (skill := summary["scores"][model]["skill"]) is None else f"{skill:+z.1%}",
        ]
        for model, errors in summary["rmse"].items()
    ]
    return html_table(caption, ["model", "forecasts", "RMSE of the wait", "skill"], rows)


def networks_html(caption: str, ranking: list[State]) -> str:
    columns = ["rank", "network", "health", "events", "skill", "log_gain", "alerts"]
    columns = [name for name in columns if any(row[name] is not None for row in ranking)]
    rows = [[_short(row[name]) for name in columns] for row in ranking[:_MAX_ROWS]]
    return html_table(f"{caption}: the first of the ranking", columns, rows)


def _short(cell: object) -> object:
    return f"{cell:.3g}" if isinstance(cell, float) else "n/a" if cell is None else cell


def parameters_html(caption: str, parameters: pa.Table) -> str:
    busiest = parameters.sort_by([("events", "descending")]).select(_PARAMETERS)[:_MAX_ROWS].to_pylist()
    rows = [list(map(_short, row.values())) for row in busiest]
    return html_table(f"{caption}: the busiest block pairs, with rates per second", _PARAMETERS, rows)
