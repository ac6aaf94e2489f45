from pathlib import Path
from typing import Any

import click

from streambppm.cli import engine_options as flags


@click.command("simulate")
@click.argument("parameters", required=False, type=Path)
@click.option(
    "--out",
    default="-",
    metavar="FILE",
    help="The log to write: .csv, .csv.gz or .parquet.  [default: standard output]",
)
@click.option("--blocks-out", metavar="CSV", help="Also write the true blocks, as --blocks-file takes them.")
@click.option("--overwrite", is_flag=True, help="Replace those files if they exist.")
@click.option(
    "--duration",
    metavar="TIME",
    help="The length of the log, like 8w, or a number in the parameters' time unit.",
)
@click.option("--undirected", is_flag=True, help="Give each unordered block pair one process.")
@flags.seed_option
def command(parameters: Path | None, out: str, **options: Any) -> None:
    """Draw a log from the block Hawkes model. Its times are seconds from 0.

    PARAMETERS is the folder of a fit or a replay, or a JSON file. The default is the paper's network:

    \b
      {"nodes": 128, "shares": [0.25, 0.25, 0.25, 0.25], "duration": 80,
       "baseline": {"within": 1.8, "between": 0.6}, "jump": 0.6, "decay": 0.8}
    """
    from streambppm._text import counted
    from streambppm.cli.messages import say
    from streambppm.runtime.offline.simulate import simulate

    result = simulate(parameters, out, **options)
    say(
        f"Simulated {counted(len(result.events), 'event')} among {counted(len(result.blocks), 'node')} "
        f"in {counted(len(set(result.blocks.values())), 'block')}."
    )
