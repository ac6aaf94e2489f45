from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from streambppm.cli import engine_options as flags
from streambppm.cli.input_options import by_option, input_options
from streambppm.cli.messages import say
from streambppm.errors import SettingsError
from streambppm.online.settings import flag_of
from streambppm.runtime.live.options import CLOCKS, LIVE_DEFAULTS


def _live_option(name: str, help: str, **how: Any) -> flags.Decorator:
    return click.option(flag_of(name), default=LIVE_DEFAULTS[name], show_default=True, help=help, **how)


@click.command("run")
@click.argument("source")
@flags.out_option
@click.option("--stop-at-end", is_flag=True, help="Exit when the source is used up, instead of waiting.")
@_live_option(
    "lateness",
    "How far out of order events may come. With auto, it adapts to the delays that the run sees.",
    metavar="TIME",
)
@_live_option(
    "clock",
    "What moves time while no event comes: nothing (event), or the wall clock. With auto, it is the wall "
    "clock once the source has reached the present.",
    type=click.Choice(CLOCKS),
)
@click.option("--serve", metavar="[HOST:]PORT", help="Answer HTTP requests. The default host is 127.0.0.1.")
@click.option(
    "--emit",
    multiple=True,
    metavar="[TYPES=]TARGET",
    help="Send messages as JSON to - (standard output), kafka://host:port/topic or a webhook's URL. "
    "TYPES is like alert,refit. Without it, a webhook gets only alerts and the others get everything. "
    "Repeat it for more targets.",
)
@_live_option(
    "checkpoint_every",
    "The wall time between checkpoints, which save the state and update the folder. With auto, it is "
    "5 to 60 s, and longer for larger checkpoints.",
    metavar="TIME",
)
@_live_option("retain", "Delete rows older than this from the folder's tables.", metavar="TIME")
@flags.keep_events_option
@click.option(
    "--kafka-config",
    type=Path,
    metavar="FILE",
    help="A file of Kafka client settings, with one name=value on each line.",
)
@click.option(
    "--skip-missing", is_flag=True, help="Go on if Kafka has dropped unread messages, or a schema is unknown."
)
@click.option(
    "--skip-unreadable",
    is_flag=True,
    help="Set unreadable rows aside however many there are. Without it, ten in a row pause the learning.",
)
@click.option("--change-settings", is_flag=True, help="Confirm flags that differ from the stored ones.")
@click.option(
    "--new-source",
    is_flag=True,
    help="Resume from a different source. Rows that the folder already has are skipped.",
)
@flags.overwrite_option
@flags.engine_options
@by_option
@input_options
@flags.cluster_options
@flags.json_option
@click.pass_context
def command(
    context: click.Context, /, source: str, out: Path, scheduler: str | None, as_json: bool, **options: Any
) -> None:
    """Run the forecaster live, or go on with the run or replay in DIR.

    SOURCE is a growing file, - for standard input, or kafka://host:port/topic. Stop it with Ctrl-C or in
    any other way; the same command goes on from there. Flags that are left out keep their stored values.
    """
    from streambppm._live import run
    from streambppm.cli.display import show_json, show_summary
    from streambppm.cli.network_display import check_none_failed, show_networks
    from streambppm.runtime.cluster import executor_at
    from streambppm.runtime.live.emit.targets import is_stdout

    is_stdout_taken = any(map(is_stdout, options["emit"]))
    if as_json and is_stdout_taken:
        raise SettingsError("--json and --emit - both want standard output. Read summary.json instead.")
    given = {
        name: value
        for name, value in options.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    with executor_at(scheduler) as executor:
        summary = run(source, out, executor=executor, **given).summary
    if as_json:
        show_json(summary)
    elif not is_stdout_taken:
        (show_networks if "networks" in summary else show_summary)(summary)
    if "networks" in summary:
        say(f"Saved in {out}. `streambppm report` reads it; `run` goes on with it.")
        if options["stop_at_end"]:
            check_none_failed(summary)
        return
    if summary["repeated"]:
        say(f"Rows skipped as repeats of an earlier source: {summary['repeated']:,}.")
    say(f"Saved in {out}. `streambppm forecast` and `streambppm report` read it; `run` goes on with it.")


# These flags apply only to a finished log.
command.params = [flag for flag in command.params if flag.name not in ("sheet", "max_bad_share", "strict")]
