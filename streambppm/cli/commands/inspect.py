import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from streambppm.cli.input_options import input_options, pop_read_options
from streambppm.cli.messages import say
from streambppm.errors import InputError, SettingsError


@click.command("inspect")
@click.argument("logs", metavar="LOG...", nargs=-1, required=True)
@click.option("--by", metavar="COLUMN", help="Count the rows of each network in this column.")
@input_options
@click.option("--rejected", metavar="FILE", help="Write the rows set aside to this new file, as JSON Lines.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(logs: tuple[str, ...], rejected: str | None, as_json: bool, **flags: Any) -> None:
    """Show how a log is read: its format, columns, first rows, counts and times.

    LOG is a file, a folder, or - for standard input.
    """
    from streambppm.readers.inspection import inspect_log
    from streambppm.readers.inspection_text import inspection_lines
    from streambppm.storage.networks import read_marker

    if top := next((log for log in logs if os.path.isdir(log) and read_marker(Path(log))), None):  # noqa: PTH112
        raise InputError(
            f"{top} holds results, and is no log. Its report.html and networks.csv describe them."
        )
    if rejected and Path(rejected).exists():
        raise SettingsError(f"{rejected} exists already. Give --rejected the name of a new file.")
    found = inspect_log(list(logs), rejected=rejected, by=flags["by"], **pop_read_options(flags))
    if as_json:
        click.echo(json.dumps(asdict(found), indent=2))
    else:
        click.echo("\n".join(inspection_lines(asdict(found))))
    if found.refusal:
        raise InputError(found.refusal)
    for warning in found.warnings:
        say(f"Warning: {warning}")
