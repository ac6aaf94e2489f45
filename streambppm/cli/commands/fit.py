from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streambppm.cli import engine_options as flags
from streambppm.cli.input_options import by_option, input_options, pop_read_options

if TYPE_CHECKING:
    from streambppm.runtime.offline.fit import BlockFit


@click.command("fit")
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@flags.out_option
@flags.overwrite_option
@click.option("--test", metavar="LOG", help="A later log, to be scored with the fit frozen.")
@click.option("--drop-new-nodes", is_flag=True, help="Leave out test events with a node that LOG lacks.")
@flags.block_options
@click.option(
    "--process",
    type=click.Choice(["hawkes", "poisson"]),  # the keys of PROCESSES, whose import would load numba
    default="hawkes",
    show_default=True,
    help="The point process of each block pair.",
)
@click.option(
    "--start",
    type=click.Choice(["spectral", "random"]),
    default="spectral",
    show_default=True,
    help="Where the search for blocks begins.",
)
@click.option(
    "--restarts",
    default=1,
    show_default=True,
    help="The number of starts of the search. The likeliest result is kept.",
)
@click.option(
    "--effort",
    type=int,
    help="How long the search keeps trying to leave a local optimum; 0 stops at the first.  [default: 40]",
)
@by_option
@input_options
@flags.scheduler_option
@flags.json_option
def command(logs: tuple[str, ...], out: Path, scheduler: str | None, as_json: bool, **options: Any) -> None:
    """Find the blocks of a whole log, and fit each block pair once.

    LOG is a file, a folder or - for standard input.
    """
    from streambppm.cli.display import progress_bar
    from streambppm.cli.results import finish_networks, finish_with_report
    from streambppm.runtime.cluster import executor_at
    from streambppm.runtime.offline.fit import fit

    reading = pop_read_options(options)
    given = {name: value for name, value in options.items() if value is not None}
    with executor_at(scheduler, in_processes="by" in given) as executor, progress_bar("Fitting"):
        result = fit(list(logs), out, executor=executor, **given, **reading)
    if "by" in given:
        finish_networks(out, result.summary, as_json)
        return
    if not as_json:
        _show_totals(result.summary)
        _show_parameters(result)
    finish_with_report(out, result.summary, as_json)


def _show_totals(summary: dict[str, Any]) -> None:
    from streambppm._text import counted
    from streambppm.cli.display import format_wait, show_reasons, show_sides, show_table

    span = format_wait(summary["last_time"] - summary["first_time"])
    print(
        f"{counted(summary['events'], 'event')} among {counted(summary['nodes'], 'node')} over "
        f"{span}, in {counted(summary['blocks'], 'block')} "
        f"with {summary['node_choice']} node choice.\n"
        f"{counted(summary['self_loops'], 'self-loop')} and {counted(summary['rejected'], 'row')} set aside."
    )
    show_reasons(summary)
    show_sides(summary)
    models = {summary["model"]: summary}
    if "without_links" in summary:
        models = {"links": summary, summary["model"]: summary["without_links"]}
    headings = ["Model", "Total", "Per event"]
    rows = [
        [name, f"{row['log_likelihood']:,.1f}", f"{row['log_likelihood'] / summary['events']:.3f}"]
        for name, row in models.items()
    ]
    if test := summary.get("test"):
        treatment = f"dropped with {counted(test['dropped'], 'event')}" if test["dropped"] else "kept"
        scored, new = counted(test["events"], "event"), counted(test["new_nodes"], "new node")
        print(f"Test log: {scored} scored; {new} {treatment}.")
        headings.append("Per test event")
        for cells, row in zip(rows, models.values(), strict=True):
            cells.append(f"{row['test_log_likelihood_per_event']:.3f}")
    show_table(f"Log-likelihood, with time in {summary['time_unit']}", headings, rows)
    sizes = [[label, f"{size:,}"] for label, size in summary["block_sizes"].items()]
    show_table("Blocks", ["Block", "Nodes"], sizes)


def _show_parameters(result: "BlockFit") -> None:
    from streambppm.cli.display import MAX_PAIRS, show_table
    from streambppm.events.durations import TIME_UNITS
    from streambppm.process.point_process import PROCESSES

    pairs = result.parameters.sort_by([("events", "descending")]).to_pylist()
    shown, unit = pairs[:MAX_PAIRS], _readable_unit(result)
    scales = dict.fromkeys(["baseline", "jump", "decay"], TIME_UNITS[unit]) | {"branching_ratio": 1.0}
    names = ["baseline"] if PROCESSES[result.summary["model"]].n_parameters == 1 else list(scales)
    rows = [
        [
            pair["sender_block"],
            pair["receiver_block"],
            f"{pair['events']:,}",
            *(_estimate(pair, name, scales[name]) for name in names),
        ]
        for pair in shown
    ]
    cut = f", the busiest {len(shown)} of {len(pairs)} pairs" if len(shown) < len(pairs) else ""
    headings = ["From", "To", "Events", *(name.removesuffix("_ratio").title() for name in names)]
    show_table(f"Rates per {unit} (standard error){cut}", headings, rows, text_columns=2)


def _readable_unit(result: "BlockFit") -> str:
    """The log's own unit, unless a typical pair's rate would be a tiny fraction in it."""
    from streambppm.events.durations import TIME_UNITS

    summary = result.summary
    gap = (summary["last_time"] - summary["first_time"]) * len(result.parameters) / summary["events"]
    own = TIME_UNITS[summary["time_unit"]]
    return next((unit for unit, seconds in TIME_UNITS.items() if seconds >= max(own, gap / 30)), "d")


def _estimate(pair: dict[str, Any], name: str, scale: float) -> str:
    if name == "decay" and pair["jump"] == 0:
        return "n/a"
    value, error = pair[name] * scale, pair[f"{name}_se"]
    return _format_number(value, 3) + ("" if error is None else f" ({_format_number(error * scale, 2)})")


def _format_number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10**digits - 1 <= value < 1e7 else f"{value:.{digits}g}"
