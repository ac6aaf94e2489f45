from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streambppm.cli.engine_options import json_option

if TYPE_CHECKING:
    from streambppm.runtime.current import CurrentForecasts


@click.command("forecast")
@click.argument("folder", type=Path, metavar="DIR")
@click.option(
    "--at",
    metavar="TIME",
    help="Forecast from this later time, assuming no event until then: a date, Unix time or now.",
)
@click.option(
    "--within",
    metavar="TIME",
    help="Add the chance of an event and the number of events in this span.  [default for contacts: 1d]",
)
@click.option(
    "--step", metavar="TIME", help="Add the number of events in steps of this length.  [default: 1h]"
)
@click.option(
    "--ahead", metavar="TIME", help="Add the number of events in each step, this far ahead.  [default: 1d]"
)
@click.option("--sender", metavar="NODE", help="Show only this node's block, and its likeliest contacts.")
@click.option("--receiver", metavar="NODE", help="Show the chance that --sender contacts this node.")
@click.option("--limit", type=int, metavar="N", help="How many likely contacts to list.  [default: 10]")
@click.option("--all", "every_pair", is_flag=True, help="Show every block pair, not only the soonest.")
@json_option
def command(folder: Path, every_pair: bool, as_json: bool, **query: Any) -> None:
    """Print the current forecasts of a run or a replay, finished or still running.

    DIR is its folder. The defaults of --step and --ahead scale with the run's pace. Likely contacts and the
    chance of a contact need a run that was started with --links.
    """
    from streambppm.cli.display import show_json
    from streambppm.runtime.current import current_forecasts

    current = current_forecasts(folder, volumes_if_busy=not as_json, **query)
    if as_json:
        show_json(current.to_json())
    else:
        _show(current, every_pair)


def _show(current: "CurrentForecasts", every_pair: bool) -> None:
    from streambppm.cli.display import format_wait, show_forecast, show_table
    from streambppm.cli.messages import printable
    from streambppm.cli.volume_display import show_volumes

    for node, block in current.blocks.items():
        print(printable(f"{node} is in block {block}."))
    if current.warm_up_notice:
        print(current.warm_up_notice)
    if current.silence > 0:
        print(f"This assumes no event in the {format_wait(current.silence)} before {current.origin}.")
    if current.volumes is not None:
        show_volumes(current.volumes, current.time_text, every_pair)
    if every_pair:
        show_forecast(current.forecasts, current.origin, most=None)
    else:
        show_forecast(current.forecasts, current.origin)
    if current.horizon in current.forecasts["q90"].to_pylist():
        print(f"A wait beyond the horizon counts as {format_wait(current.horizon)}.")
    if contact := current.contact:
        sentence = "The chance that {sender} contacts {receiver} within {span} is {chance:.2%}."
        print("\n" + printable(sentence.format(span=format_wait(contact["within"]), **contact)))
    if rows := current.contacts and current.contacts.to_pylist():
        show_table(
            f"Likeliest contacts within {format_wait(rows[0]['within'])}",
            ["From", "To", "Chance", "Mean count"],
            [[r["sender"], r["receiver"], f"{r['chance']:.1%}", f"{r['expected_count']:,.2f}"] for r in rows],
            text_columns=2,
        )
