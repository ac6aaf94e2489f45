"""Tries out a start that would change a stored run, before anything is stored."""

import time
from collections.abc import Callable

from streambppm.errors import InputError
from streambppm.sources import admission
from streambppm.sources.intake import Intake
from streambppm.sources.statuses import LOOKAHEAD


def read_until_it_makes_sense(feed: Intake, read: Callable[[], int], should_stop: Callable[[], bool]) -> None:
    """Raise InputError if the source has rows, and none can be used. One that has no rows yet passes."""
    source, deadline = feed.source, time.monotonic() + admission.PATIENCE_SECONDS
    rows = 0
    while not should_stop():
        rows += read()
        if feed.has_made_sense:
            return
        is_quiet = source.caught_up_at is not None or source.trouble or source.idle()[0]
        if (
            feed.is_holding
            or (rows > LOOKAHEAD and feed.complaint())
            or feed.has_ended
            or (is_quiet and time.monotonic() > deadline)
        ):
            break
    if complaint := feed.complaint():
        raise InputError(
            f"No row can be used, from {complaint}. Nothing was stored. "
            "Check --sender, --receiver, --time and --time-unit."
        )
