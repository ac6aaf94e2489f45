"""Small helpers for messages. Text from a log is shown safely, in a terminal and in a notebook."""

import unicodedata
from collections.abc import Iterable, Sequence
from html import escape

# The joiners and direction marks that scripts and emoji need, but not the overrides that reorder text.
_SCRIPT_MARKS = "\u200c\u200d\u200e\u200f\u061c"


def printable(text: str) -> str:
    """Show control characters as escapes, so that text from a log cannot send commands to the terminal."""
    return "".join(char if _is_harmless(char) else repr(char)[1:-1] for char in text)


def _is_harmless(char: str) -> bool:
    return char.isprintable() or char in _SCRIPT_MARKS or unicodedata.category(char) == "Zs"


def html_table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table for a result's `_repr_html_`.

    >>> html_table("Blocks", ["node"], [["<b>"]])
    '<table><caption>Blocks</caption><tr><th>node</th></tr><tr><td>&lt;b&gt;</td></tr></table>'
    """

    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(printable(str(cell)))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><caption>{escape(caption)}</caption>{line('th', headings)}{body}</table>"


def counted(count: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "row"), counted(2500, "row")
    ('1 row', '2,500 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_power_of_ten(count: int) -> bool:
    """A warning that may repeat is given only at the 1st, 10th, 100th... time, so as not to flood the log."""
    return str(count).rstrip("0") == "1"
