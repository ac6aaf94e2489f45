"""The flags that set up the engine, shared by the commands that drive it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streambppm.forecasters.table import servable_names
from streambppm.online.settings import DEFAULTS, METHODS, NODE_CHOICES, flag_of

F = TypeVar("F", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]


def combine_options(*options: Decorator) -> Callable[[F], F]:
    """One decorator that adds all the options, in this order in the help."""

    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _setting(name: str, help: str, **click_options: Any) -> Decorator:
    return click.option(
        flag_of(name), name, default=DEFAULTS[name], show_default=True, help=help, **click_options
    )


def _duration(name: str, help: str) -> Decorator:
    # Unprocessed, a default stays recognisable as one, and gives way to --pace.
    return _setting(name, help, metavar="TIME", type=click.UNPROCESSED)


seed_option = _setting("seed", "For everything that is drawn at random.", type=int)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="First delete an earlier run in the folder."
)
out_option = click.option("--out", required=True, type=Path, metavar="DIR", help="The folder to write.")

block_options = combine_options(
    _setting("n_blocks", "The number of blocks, or auto.", metavar="K"),
    click.option(
        "--blocks-file", "blocks", type=Path, metavar="CSV", help="Known groups, in the columns node,block."
    ),
    _setting("method", "How blocks are found.", type=click.Choice(METHODS)),
    _setting("node_choice", "How a block pair's event picks its nodes.", type=click.Choice(NODE_CHOICES)),
    click.option("--links", is_flag=True, help="Also model who contacts whom next."),
    click.option("--undirected", is_flag=True, help="Treat a contact from a to b as one from b to a."),
    seed_option,
)

engine_options = combine_options(
    block_options,
    _setting(
        "model", "The forecast that is served; baselines run beside it.", type=click.Choice(servable_names())
    ),
    _setting("holidays", "A country or region like PL or US-CA, or a file of dates.", metavar="CODE|FILE"),
    _duration(
        "pace",
        "The refit period, with the five periods below in proportion; one that is given wins. "
        "A replay or sweep of under two weeks chooses its own.",
    ),
    _duration("refit_every", "How often parameters are fitted."),
    _duration("window", "The history that a refit reads, or all."),
    _duration("recluster_every", "How often a refit also looks for new blocks."),
    _duration("forecast_every", "How often every block pair is forecast."),
    _duration("horizon", "Waits are capped at this."),
    _duration("score_window", "The span of the rolling scores."),
    _duration(
        "forget_after", "Drop nodes that have been silent so long, to bound memory; at least --window."
    ),
    click.option("--anomalies", is_flag=True, help="Also find floods, sprays and pile-ons among nodes."),
)

keep_events_option = click.option(
    "--keep-events", is_flag=True, help="Keep event files that have left the window."
)

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Do the heavy work on this Dask cluster."
)
cluster_options = combine_options(
    scheduler_option,
    click.option(
        "--out-uri", metavar="URI", help="Where the cluster's workers see the run folder, if elsewhere."
    ),
)
