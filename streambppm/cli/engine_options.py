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


seed_option = _setting("seed", "The seed of all random draws.", type=int)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace an earlier run in the folder. Other files are kept."
)
out_option = click.option("--out", required=True, type=Path, metavar="DIR", help="The folder to write.")

block_options = combine_options(
    _setting(
        "n_blocks", "The number of blocks (groups of nodes), or auto to choose it from the log.", metavar="K"
    ),
    click.option(
        "--blocks-file",
        "blocks",
        type=Path,
        metavar="CSV",
        help="Use the known groups in this file, which has the columns node and block.",
    ),
    _setting("method", "How blocks are found.", type=click.Choice(METHODS)),
    _setting(
        "node_choice",
        "How an event picks its nodes within their blocks: evenly, or in proportion to their activity.",
        type=click.Choice(NODE_CHOICES),
    ),
    click.option("--links", is_flag=True, help="Also model which node contacts which."),
    click.option(
        "--undirected", is_flag=True, help="Treat a contact from a to b as the same as one from b to a."
    ),
    seed_option,
)

engine_options = combine_options(
    block_options,
    _setting(
        "model",
        "Whose forecasts you get; hawkes is the paper's model. The baselines run beside it.",
        type=click.Choice(servable_names()),
    ),
    _setting(
        "holidays",
        "The days off to allow for: a country or region like PL or US-CA, or a file of dates.",
        metavar="CODE|FILE",
    ),
    _duration(
        "pace",
        "Sets --refit-every, and scales the five periods after it in proportion. A period that you give is "
        "kept. For a log of under two weeks, replay and sweep choose the pace themselves.",
    ),
    _duration("refit_every", "How often the parameters are fitted again."),
    _duration("window", "How much recent history a refit reads, or all."),
    _duration("recluster_every", "How often a refit also searches for new blocks."),
    _duration("forecast_every", "How often every block pair is forecast."),
    _duration("horizon", "The longest wait that is forecast, or all. Longer waits count as this long."),
    _duration("score_window", "How much recent history the rolling scores cover."),
    _duration(
        "forget_after",
        "Drop nodes that have been silent for this long, to bound memory. It is at least --window.",
    ),
    click.option(
        "--anomalies", is_flag=True, help="Also look for odd events, and group them into incidents."
    ),
)

keep_events_option = click.option(
    "--keep-events", is_flag=True, help="Keep all events in the folder, and not only those in the window."
)

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Do the heavy work on this Dask cluster."
)
cluster_options = combine_options(
    scheduler_option,
    click.option(
        "--out-uri", metavar="URI", help="The path or URI at which the cluster's workers see the run folder."
    ),
)
