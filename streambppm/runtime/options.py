"""Sorts a driver's keywords into the engine's settings and the reader's options."""

import os
from pathlib import Path
from typing import Any

from streambppm.online.settings import DEFAULTS, Settings, check_without_periods
from streambppm.readers.options import READ_KEYWORDS, ReadOptions
from streambppm.runtime.blocks_file import read_blocks_file


def split_options(options: dict[str, Any]) -> tuple[Settings, ReadOptions]:
    asked, reading = sort_options(options)
    return Settings.of(**asked), reading


def sort_options(options: dict[str, Any]) -> tuple[dict[str, Any], ReadOptions]:
    """The settings as they were given, but checked, so that a log can still decide the periods left out.

    `timezone` and `bipartite` go to both, and `blocks` may be the path of a CSV file.
    """
    reading = ReadOptions(**{name: value for name, value in options.items() if name in READ_KEYWORDS})
    settings = {
        name: value for name, value in options.items() if name in DEFAULTS or name not in READ_KEYWORDS
    }
    asked = with_blocks_read(settings, reading)
    check_without_periods(asked)
    return asked, reading


def with_blocks_read(settings: dict[str, Any], reading: ReadOptions) -> dict[str, Any]:
    if isinstance(settings.get("blocks"), str | os.PathLike):
        return settings | {"blocks": read_blocks_file(Path(settings["blocks"]), reading)}
    return settings
