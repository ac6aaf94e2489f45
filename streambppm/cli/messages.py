"""Errors, warnings and notices, written to stderr as plain text."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from streambppm._text import printable
from streambppm.errors import StreamBPPMWarning


def say(text: str) -> None:
    """Print to stderr, with control characters escaped."""
    print("\n".join(printable(line) for line in text.split("\n")), file=sys.stderr, flush=True)


def print_error(text: str) -> None:
    say(f"Error: {text}")


class _StderrHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.bar = ExitStack()
        self._move_bar: Callable[[int, int], None] | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "progress") and self._draw(*record.progress):
            return
        if record.levelno >= logging.INFO:
            say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())

    def _draw(self, done: int, total: int) -> bool:
        """Show the compiler's progress as a bar, if there is a terminal."""
        from streambppm.cli.display import has_terminal, progress_bar

        if not has_terminal():
            return False
        self._move_bar = self._move_bar or self.bar.enter_context(progress_bar("Compiling"))
        self._move_bar(done, total)
        if done == total:
            self.bar.close()
            self._move_bar = None
        return True


@contextmanager
def show_notices() -> Iterator[None]:
    """Print the library's log messages and warnings without file names or line numbers."""

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        say(f"Warning: {message}")

    logger, handler = logging.getLogger("streambppm"), _StderrHandler()
    logger.setLevel(logging.INFO)
    logger.getChild("compile").setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(), handler.bar:
            warnings.simplefilter("always", StreamBPPMWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        logger.getChild("compile").setLevel(logging.NOTSET)
        logger.removeHandler(handler)
