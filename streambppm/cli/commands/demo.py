from pathlib import Path

import click

from streambppm.cli import engine_options as flags
from streambppm.errors import SettingsError

_FOLDER = Path("streambppm-demo")


@click.command("demo")
@click.option(
    "--out", type=Path, metavar="DIR", help=f"The folder to write.  [default: {_FOLDER}, replaced each time]"
)
@click.option("--log-out", metavar="FILE", help="Only write the simulated log, as .csv, .csv.gz or .parquet.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier run in the folder, or that log.")
@click.option("--links", is_flag=True, help="Also model who contacts whom next.")
@flags.seed_option
@flags.json_option
def command(
    out: Path | None, log_out: str | None, overwrite: bool, links: bool, seed: int, as_json: bool
) -> None:
    """Simulate half a year of messages among four teams, and replay it."""
    from streambppm.cli.display import progress_bar
    from streambppm.cli.messages import say
    from streambppm.cli.results import finish_replay
    from streambppm.online.settings import check_seed
    from streambppm.readers.log import read_events
    from streambppm.runtime import demo
    from streambppm.runtime.offline.simulation_files import check_destinations, write_log
    from streambppm.runtime.replay import replay

    if log_out is not None and (out or links or as_json):
        raise SettingsError(
            "--log-out replays nothing, so it takes no --out, --links or --json. Leave them out."
        )
    check_destinations(log_out, None, overwrite)
    log = demo.demo_log(check_seed(seed))
    say(
        f"Simulated {demo.WEEKS} weeks of messages among {', '.join(demo.TEAMS)}. Newcomers keep joining,\n"
        f"and in week {demo.REORGANISATION_WEEK + 1}, {demo.MOVERS} of sales move to support. "
        "The model is not told the teams."
    )
    if log_out is not None:
        write_log(log_out, read_events(log), dated=True)
        return
    with progress_bar("Replaying") as progress:
        run = replay(
            log, out or _FOLDER, overwrite=overwrite or out is None, progress=progress, links=links, seed=seed
        )
    finish_replay(run.folder, run.summary, as_json)
