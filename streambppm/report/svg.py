"""The SVG elements of a chart, in points from its top left corner.

Text stays text: the browser has fonts for every script, and sizes it by the style sheet. No element has an
id, so any number of charts can share a page.
"""

import base64
import struct
import zlib
from collections.abc import Iterable
from html import escape

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from streambppm._types import Bools, Floats
from streambppm.report.wording import visible

FONT_SIZE = 12.0
DIGIT_WIDTH = 0.62  # as a fraction of the font size, in the widest common fonts

# Dashes and gaps, in units of the line's thickness.
_DASHES = {"dashed": (3.7, 1.6), "dotted": (1.0, 1.65)}
# Each marker's outline from its centre, where r is half its size and d all of it.
_CIRCLE = "m-{r} 0a{r} {r} 0 1 0 {d} 0a{r} {r} 0 1 0-{d} 0"
_MARKERS = {
    "●": _CIRCLE,
    "○": _CIRCLE,
    "■": "m-{r}-{r}h{d}v{d}h-{d}z",
    "◆": "m0-{r}l{r} {r}-{r} {r}-{r}-{r}z",
    "▲": "m0-{r}l{r} {d}h-{d}z",
    "|": "m0-{r}v{d}",
}


def drawing(width: float, height: float, elements: Iterable[str]) -> Markup:
    return Markup("\n".join([f'<svg viewBox="0 0 {width:.0f} {height:.0f}">', *elements, "</svg>"]))


def line(x: Floats, y: Floats, colour: str, thickness: float, dashes: str = "solid") -> str:
    """A line through the points, with a gap at each NaN."""
    outline = "".join(f"M{_points(x[run], y[run])}" for run in _runs(~np.isnan(x + y)))
    pattern = " ".join(f"{thickness * length:g}" for length in _DASHES.get(dashes, ()))
    ends = f'stroke-dasharray="{pattern}"' if pattern else ""
    return f'<path d="{outline}" fill="none" stroke="{colour}" stroke-width="{thickness:g}" {ends}/>'


def area(x: Floats, low: Floats, high: Floats, colour: str, opacity: float = 1) -> str:
    """The area between two lines, with a gap at each NaN."""
    outline = "".join(
        f"M{_points(x[run], low[run])} {_points(x[run][::-1], high[run][::-1])}z"
        for run in _runs(~np.isnan(x + low + high))
    )
    return f'<path d="{outline}" fill="{colour}" fill-opacity="{opacity:g}"/>'


def markers(x: Floats, y: Floats, symbol: str, colour: str, size: float, thickness: float) -> str:
    """`symbol` is the character that stands for the marker in a legend."""
    shape = _MARKERS[symbol].format(r=f"{size / 2:g}", d=f"{size:g}")
    outline = "".join(f"M{a:.1f},{b:.1f}{shape}" for a, b in zip(x.tolist(), y.tolist(), strict=True))
    fill = "white" if symbol == "○" else colour
    return f'<path d="{outline}" fill="{fill}" stroke="{colour}" stroke-width="{thickness:g}"/>'


def text(x: float, y: float, words: str, colour: str, anchor: str = "middle", upright: bool = True) -> str:
    """Text whose baseline passes through the point. Unless it is `upright`, it runs upwards."""
    place = f"translate({x:.1f} {y:.1f})" + ("" if upright else " rotate(-90)")
    return f'<text transform="{place}" text-anchor="{anchor}" fill="{colour}">{escape(visible(words))}</text>'


def image(left: float, top: float, width: float, height: float, pixels: NDArray[np.uint8]) -> str:
    """`pixels` has shape (rows, columns, 3), and is stretched to fill the box."""
    box = f'x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}"'
    data = base64.b64encode(_png(pixels)).decode()
    return f'<image {box} preserveAspectRatio="none" href="data:image/png;base64,{data}"/>'


def _png(pixels: NDArray[np.uint8]) -> bytes:
    def chunk(kind: bytes, content: bytes) -> bytes:
        return (
            struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
        )

    rows, columns, _ = pixels.shape
    header = struct.pack(">2I5B", columns, rows, 8, 2, 0, 0, 0)  # 8 bits each of red, green and blue
    lines = np.insert(pixels.reshape(rows, -1), 0, 0, axis=1)  # each begins with its filter, which is none
    chunks = chunk(b"IHDR", header), chunk(b"IDAT", zlib.compress(lines.tobytes())), chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunks)


def _points(x: Floats, y: Floats) -> str:
    return " ".join(["%.1f,%.1f"] * len(x)) % tuple(np.column_stack([x, y]).ravel().tolist())


def _runs(is_known: Bools) -> list[slice]:
    """The stretches of two or more known points."""
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [slice(begin, end) for begin, end in edges if end - begin > 1]
