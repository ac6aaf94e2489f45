from pathlib import Path
from typing import Any

import click

from streambppm.cli import engine_options as flags
from streambppm.cli.input_options import by_option, input_options, pop_read_options


@click.command("replay")
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@flags.out_option
@flags.overwrite_option
@flags.engine_options
@by_option
@input_options
@flags.keep_events_option
@flags.cluster_options
@flags.json_option
def command(logs: tuple[str, ...], out: Path, scheduler: str | None, as_json: bool, **options: Any) -> None:
    """Run the forecaster over a finished log, and score it.

    LOG is a file, a folder or - for standard input. Durations are written like 15min, 1h, 7d or 8w.
    """
    from streambppm.cli.display import progress_bar
    from streambppm.cli.results import finish_networks, finish_replay
    from streambppm.runtime.cluster import executor_at
    from streambppm.runtime.replay import replay

    reading = pop_read_options(options)
    has_networks = options["by"] is not None
    with executor_at(scheduler, in_processes=has_networks) as executor, progress_bar("Replaying") as progress:
        run = replay(list(logs), out, progress=progress, executor=executor, **options, **reading)
    (finish_networks if has_networks else finish_replay)(run.folder, run.summary, as_json)
