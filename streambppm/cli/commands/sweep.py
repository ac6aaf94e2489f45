from typing import Any

import click

from streambppm.cli import engine_options as flags
from streambppm.cli.input_options import input_options, pop_read_options
from streambppm.online.settings import DEFAULTS, flag_of

_SETTING_OF_FLAG = {flag_of(name): name for name in DEFAULTS}


def _parse_grid(
    context: click.Context, option: click.Parameter, axes: tuple[str, ...]
) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for axis in axes:
        flag, _, values = axis.partition("=")
        name = _SETTING_OF_FLAG.get("--" + flag.lstrip("-").replace("_", "-"), flag)
        if not values:
            raise click.BadParameter(f"{axis!r} has no values. Write it like blocks=2,4,auto.")
        grid.setdefault(name, []).extend(
            int(v) if name == "seed" and v.isdecimal() else v for v in values.split(",")
        )
    return grid


@click.command("sweep")
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@click.option(
    "--grid",
    multiple=True,
    callback=_parse_grid,
    metavar="FLAG=A,B",
    help="The values to try for one flag. Repeat it for more flags.",
)
@flags.engine_options
@input_options
@flags.scheduler_option
@flags.json_option
def command(
    logs: tuple[str, ...], grid: dict[str, list[Any]], scheduler: str | None, as_json: bool, **options: Any
) -> None:
    """Compare settings on one log or on several.

    Each LOG is replayed with every combination of the values in --grid, and the combinations are ranked:

    \b
      streambppm sweep log.csv --grid blocks=1,2,4 --grid window=4w,8w
    """
    from streambppm.cli.display import SKILL_HEADING, format_share, format_wait, show_json, show_table
    from streambppm.runtime.cluster import executor_at
    from streambppm.runtime.sweep import sweep

    reading = pop_read_options(options)
    with executor_at(scheduler) as executor:
        rows = sweep(list(dict.fromkeys(logs)), grid, executor=executor, **options, **reading).to_pylist()
    if as_json:
        show_json(rows)
        return
    headings = ["Rank", *map(flag_of, grid), "Log score", "Behind", "Blocks", "RMSE", SKILL_HEADING]
    for log in dict.fromkeys(logs):
        cells = [
            [
                str(row["rank"]),
                *(row[name] for name in grid),
                f"{row['log_score']:.3f}",
                f"{row['behind']:.3f} ± {row['behind_se']:.3f}" if row["rank"] > 1 else "",
                str(row["blocks_found"]),
                format_wait(row["rmse"]),
                format_share(row["skill"], signed=True),
            ]
            for row in rows
            if row["log"] == log
        ]
        show_table(log, headings, cells, text_columns=1 + len(grid))
    print("\nRanked by log score per event. RMSE depends on the blocks, so it cannot compare rows.")
