"""The flags that say how to read a log, shared by every command that reads one."""

from typing import Any

import click

from streambppm.cli.engine_options import combine_options
from streambppm.events.durations import TIME_UNITS
from streambppm.readers.options import DATE_ORDERS, DECIMAL_MARKS, READ_KEYWORDS, ROLES, ReadOptions

input_options = combine_options(
    *(
        click.option(f"--{role}", metavar="COLUMN", help=f"The {role} column, by name or by position from 1.")
        for role in ROLES
    ),
    click.option(
        "--time-unit",
        type=click.Choice(list(TIME_UNITS)),
        help="The unit of numeric times.  [default: detected, else s]",
    ),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="How dates are written, like '%d/%m/%Y %H:%M', or 'excel' for day numbers.",
    ),
    click.option(
        "--timezone",
        metavar="ZONE",
        default=ReadOptions.timezone,
        show_default=True,
        help="The local time zone, like Europe/Paris. Times that name no zone are read in it.",
    ),
    click.option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read a date like 01/02/03."),
    click.option(
        "--decimal-mark", type=click.Choice(DECIMAL_MARKS), help="The decimal mark in a time like 1,234."
    ),
    click.option("--delimiter", metavar="MARK", help="What separates fields: a character, 'tab' or 'space'."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option("--encoding", metavar="NAME", help="The text encoding, like cp1250."),
    click.option("--sheet", metavar="SHEET", help="The sheet of a workbook, by name or by position from 1."),
    click.option(
        "--receiver-separator",
        metavar="MARK",
        help="What separates several receivers in one cell, or 'none'. Without it, only lists and mail "
        "addresses are split.",
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Read only the rows that meet a condition, like Type=PASS,CROSS or status!=failed. "
        "Repeat it for more conditions.",
    ),
    click.option("--skip-incomplete", is_flag=True, help="Leave out rows with no sender, receiver or time."),
    click.option("--since", metavar="TIME", help="Read only rows from this date or time on."),
    click.option("--until", metavar="TIME", help="Read only rows before this date or time."),
    click.option(
        "--bipartite",
        is_flag=True,
        help="Treat senders and receivers as two kinds of node, like users and items.",
    ),
    click.option("--fold-ids", is_flag=True, help="Treat ids like Ann and ann, or 7 and 7.0, as one node."),
    click.option("--drop-duplicates", is_flag=True, help="Set aside rows that repeat an earlier event."),
    click.option("--keep-stray-times", is_flag=True, help="Keep times that lie far from all the others."),
    click.option(
        "--max-bad-share",
        type=float,
        metavar="SHARE",
        default=ReadOptions.max_bad_share,
        show_default=True,
        help="Stop if a larger share of a finished log's rows is bad.",
    ),
    click.option("--strict", is_flag=True, help="Stop if any row of a finished log is bad."),
)


by_option = click.option(
    "--by",
    metavar="COLUMN",
    help="Treat the rows of each value in this column as a network of their own, in DIR/by/VALUE.",
)


def pop_read_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Take the reading flags out of click's keywords, and return them as `ReadOptions` keywords."""
    options = {name: flags.pop(name) for name in READ_KEYWORDS}
    if flags.pop("strict"):
        options["max_bad_share"] = 0.0
    return options
