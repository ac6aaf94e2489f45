"""Progress and results for a person at a terminal. Text from a log is never read as markup."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from streambppm._text import counted
from streambppm.cli.messages import printable
from streambppm.events.durations import format_duration
from streambppm.forecasters.table import REFERENCE_MODEL, family_of
from streambppm.readers.skipped import list_reasons
from streambppm.report.wording import describe_sides, number

if TYPE_CHECKING:
    import pyarrow as pa

MAX_PAIRS = 16
SKILL_HEADING = f"vs {REFERENCE_MODEL.title()}"

_displays: list[Progress] = []


def has_terminal() -> bool:
    return Console(stderr=True).is_terminal


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a callback for (done, total). The bar is drawn on a terminal alone, below any other."""
    with ExitStack() as stack:
        if not _displays:
            columns = (
                TextColumn("{task.description}"),
                BarColumn(),
                TaskProgressColumn(),
                TimeRemainingColumn(),
            )
            console = Console(stderr=True)
            _displays.append(Progress(*columns, console=console, transient=True, disable=not has_terminal()))
            stack.callback(_displays.clear)
            stack.enter_context(_displays[0])
        display = _displays[0]
        task = display.add_task(title, total=None)
        stack.callback(display.remove_task, task)
        yield lambda done, total: display.update(task, completed=done, total=total)


def show_json(value: Any) -> None:
    print(json.dumps(value, indent=2, default=lambda instant: instant.isoformat()))


def show_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1
) -> None:
    """The first `text_columns` columns are text, and the rest are numbers, aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="left" if position < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    console.print(Text("\n" + printable(title), "bold"), table, sep="\n")


def format_wait(seconds: float | None) -> str:
    return "n/a" if seconds is None else format_duration(seconds)


def format_share(value: float | None, signed: bool = False) -> str:
    return "n/a" if value is None else f"{value:+z.1%}" if signed else f"{value:.0%}"


def format_count(row: dict[str, Any]) -> str:
    """A mean and its interval.

    >>> format_count({"expected_count": 1234.6, "count_q10": 980, "count_q90": 1500})
    '1,235 (980-1,500)'
    """
    mean = row["expected_count"]
    return f"{mean:,.{0 if mean >= 10 else 1}f} ({row['count_q10']:,}-{row['count_q90']:,})"


def show_reasons(summary: dict[str, Any]) -> None:
    if summary["reasons"]:
        print(printable(f"Left out: {list_reasons(summary['reasons'])}."))


def show_sides(summary: dict[str, Any]) -> None:
    if sentences := describe_sides(summary):
        print(printable(sentences))


def show_summary(summary: dict[str, Any]) -> None:
    """The closing table of a replay or a run."""
    span = summary["events"] and summary["last_time"] - summary["first_time"]
    events, nodes, blocks, refits, reclusterings = (
        counted(summary[f"{noun}s"], noun) for noun in ("event", "node", "block", "refit", "reclustering")
    )
    loops, rejected = counted(summary["self_loops"], "self-loop"), counted(summary["rejected"], "row")
    alerts = counted(sum(summary["alerts"].values()), "alert")
    print(f"{events} among {nodes} over {format_wait(span)}, in {blocks}.")
    show_sides(summary)
    if early := summary["warm_up_refits"]:
        refits += f" and {early:,} in the warm-up"
    print(f"{refits}, {reclusterings}, {alerts}; {loops} and {rejected} set aside.")
    show_reasons(summary)
    # On a busy stream, the wait for the next event says little.
    for show in (_show_counts, _show_waits) if summary["volumes"]["busy"] else (_show_waits, _show_counts):
        show(summary)
    _show_links(summary)


def _show_counts(summary: dict[str, Any]) -> None:
    volumes = summary["volumes"]
    if not (scores := [row for row in volumes["scores"] if row["scope"] == "pairs" and row["n"]]):
        return
    rows = [
        [
            format_wait(row["span"]),
            row["model"] + " (served)" * (row["model"] == summary["model"]),
            *(number(row[name], 3) for name in ("rmse", "pinball")),
            format_share(row["bias"], signed=True),
            format_share(row["coverage"]),
        ]
        for row in scores
    ]
    title = f"Error in a block pair's number of events, over {counted(scores[0]['n'], 'forecast')}"
    show_table(title, ["Next", "Model", "RMSE", "Pinball", "Bias", "In q10-q90"], rows, text_columns=2)
    coming = (f"{format_count(row)} in the next {format_wait(row['span'])}" for row in volumes["network"])
    print(f"Events to expect: {', '.join(coming)}.")
    if summary["settings"]["pace"]:
        print("These spans follow the pace. For others, give `streambppm forecast` a --step, such as 1h.")


def _show_waits(summary: dict[str, Any]) -> None:
    rows = [
        [
            _model_label(summary, model),
            *(format_wait(rmse[side]) for side in ("total", "within", "between")),
            format_share(summary["scores"][model]["skill"], signed=True),
            format_share(summary["scores"][model]["typical_skill"], signed=True),
            format_share(summary["scores"][model]["coverage"]),
        ]
        for model, rmse in _best_of_each_family(summary["rmse"]).items()
    ]
    forecasts = counted(summary["rmse"][summary["model"]]["n"], "forecast")
    title = f"Error in the wait for the next event, over {forecasts}"
    show_table(
        title, ["Model", "RMSE", "Within", "Between", SKILL_HEADING, "Typical pair", "In q10-q90"], rows
    )
    if log_scores := summary.get("log_scores"):
        scores = ", ".join(f"{model} {row['log_score']:.3f}" for model, row in log_scores.items())
        print(f"\nLog score of each event's time (higher is better): {scores}.")


def _show_links(summary: dict[str, Any]) -> None:
    if links := summary.get("links"):
        rows = [
            [name, f"{row['mrr'] or 0:.3f}", format_share(row["hits_at_10"])] for name, row in links.items()
        ]
        show_table(
            "Ranking the receiver of each event", ["Ranker", "Mean reciprocal rank", "In top 10"], rows
        )


def _best_of_each_family(rmse: dict[str, Any]) -> dict[str, Any]:
    """Of a model that runs at several lengths, only the one with the least error."""
    ranked = sorted(rmse, key=lambda model: rmse[model]["total"] or 0, reverse=True)
    best = {family_of(model) or model: model for model in ranked}
    return {model: errors for model, errors in rmse.items() if model in best.values()}


def _model_label(summary: dict[str, Any], model: str) -> str:
    """A model that joined the run late says over how many forecasts its errors are."""
    if model == summary["model"]:
        return f"{model} (served)"
    count, total = (summary["rmse"][name]["n"] for name in (model, summary["model"]))
    return f"{model} (over {count:,})" if count < total else model


def show_forecast(forecast: "pa.Table", origin: str, most: int | None = MAX_PAIRS) -> None:
    """The soonest `most` block pairs."""
    rows = forecast.sort_by("expected_wait").to_pylist()
    waits = [name for name in forecast.column_names if name == "expected_wait" or name.startswith("q")]
    headings = ["From", "To", "Expected", *waits[1:]]
    cells = [
        [row["sender_block"], row["receiver_block"], *(format_wait(row[name]) for name in waits)]
        for row in rows[:most]
    ]
    if "chance" in forecast.column_names:
        headings += ["Chance", "Count (q10-q90)"]
        cells = [
            [*cell, format_share(row["chance"]), format_count(row)]
            for cell, row in zip(cells, rows, strict=False)
        ]
    shown = f", the soonest {len(cells)} of {len(rows)} block pairs" if len(cells) < len(rows) else ""
    show_table(
        f"Wait for the next event from {origin}{shown}",
        headings,
        cells,
        text_columns=2,
    )
