"""Matrices as heat maps, in colours whose order survives colour blindness and grey print."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambppm._types import Floats
from streambppm.report.axes import WIDTHS, Axes, Axis
from streambppm.report.colours import INK
from streambppm.report.components import Chart, ColourBar, Width
from streambppm.report.data import ReportData
from streambppm.report.svg import DIGIT_WIDTH, FONT_SIZE
from streambppm.report.wording import text_width

# The scheme YlGnBu of Cynthia Brewer's ColorBrewer, from light to dark.
_COLOURS = np.array(
    [
        list(bytes.fromhex(code))
        for code in ("ffffd9", "edf8b1", "c7e9b4", "7fcdbb", "41b6c4", "1d91c0", "225ea8", "253494", "081d58")
    ]
)
_NO_VALUE = (243, 244, 246)
# Limits on the ratio between the two ends of a logarithmic scale.
_MIN_RATIO, _MAX_RATIO = 4, 1e6
_LINE_HEIGHT = 1.15 * FONT_SIZE
# On small screens the style sheet enlarges the text of the wider charts.
_TEXT_GROWTH: dict[Width, float] = {"third": 1.0, "half": 1.3, "full": 1.0}


class Bands(NamedTuple):
    """The blocks along one axis of a matrix: their labels, and where each begins and the last ends."""

    labels: Sequence[str]
    edges: Floats


class ColourScale:
    """Maps values to colours, and NaN to grey.

    Args:
        ends: The values of the lightest and the darkest colour. By default, the range of `values`.
        lightest: Where in the colour map the scale starts, from 0 to 1, so that it stands out from the grey.
    """

    def __init__(
        self,
        values: Floats,
        *,
        log: bool = False,
        ends: tuple[float, float] | None = None,
        lightest: float = 0.06,
    ) -> None:
        self._log, self._lightest = log, lightest
        known = values[values > 0] if log else values[np.isfinite(values)]
        low, high = ends or ((known.min(), known.max()) if known.size else (1.0, 1.0))
        low = max(low, high / _MAX_RATIO) if log else low
        # Values that hardly differ must not get the two ends of the scale.
        widening = math.sqrt(max(_MIN_RATIO * low / high, 1)) if log and not ends and known.size else 1
        self._low, self._high = float(low / widening), float(high * widening)

    def normalise(self, values: Floats) -> Floats:
        """From 0 for the lightest to 1 for the darkest."""
        stretch = np.log if self._log else np.asarray
        low, high = stretch(self._low), stretch(self._high)
        return (stretch(np.clip(values, self._low, self._high)) - low) / (high - low or 1)

    def _colours(self, shares: Floats) -> NDArray[np.uint8]:
        """Red, green and blue in a last axis."""
        levels, stops = self._lightest + (1 - self._lightest) * shares, np.linspace(0, 1, len(_COLOURS))
        channels = [np.interp(levels, stops, channel) for channel in _COLOURS.T]
        return np.stack(channels, axis=-1).round().astype(np.uint8)

    def show(self, axes: Axes, values: Floats) -> None:
        """Fill the axes, with one unit to a cell and the first row on top."""
        pixels = self._colours(np.nan_to_num(self.normalise(values)))
        pixels[np.isnan(values)] = _NO_VALUE
        axes.image(pixels)

    def colour_bar(self, formatter: Callable[[float], str]) -> ColourBar | None:
        """None if the scale spans a single value."""
        if self._low == self._high:
            return None
        middle = math.sqrt(self._low * self._high) if self._log else (self._low + self._high) / 2
        return ColourBar(
            [f"#{colour.tobytes().hex()}" for colour in self._colours(np.linspace(0, 1, 9))],
            [formatter(value) for value in (self._low, middle, self._high)],
        )


def label_width(labels: Sequence[str], width: Width) -> float:
    """The width of the longest label, in points."""
    return max(map(text_width, labels)) * DIGIT_WIDTH * FONT_SIZE * _TEXT_GROWTH[width]


def label_bands(axis: Axis, labels: Sequence[str], edges: Floats, room: float) -> None:
    """Label the bands between `edges`.

    Each label needs `room` points. Where two would overlap, the wider band keeps its label.
    """
    middles = (edges[:-1] + edges[1:]) / 2
    points, kept = (middles * axis.length / edges[-1]).tolist(), list[int]()
    for band in np.argsort(-np.diff(edges), kind="stable").tolist():
        if all(abs(points[band] - points[other]) >= room for other in kept):
            kept.append(band)
    axis.set_ticks(middles[kept], [labels[band] for band in kept])


def square_axes(width: Width, rows: Bands, columns: Bands, undirected: bool) -> Axes:
    """Axes for a matrix whose rows and columns fall into these bands."""
    labels, edges = columns
    room, line = label_width(labels, width), _LINE_HEIGHT * _TEXT_GROWTH[width]
    left = label_width(rows.labels, width) + line + 14
    side = min(WIDTHS[width] - left - 4, 350)
    is_rotated = room + 4 > side * np.diff(edges).mean() / edges[-1] and room > 1.1 * line
    bottom = (room if is_rotated else line) + line + 15
    axes = Axes(width, side + bottom + 4, left, bottom, right=WIDTHS[width] - left - side, top=4)
    label_bands(axes.y, rows.labels, rows.edges, 0.9 * line)
    label_bands(axes.x, labels, edges, 0.9 * line if is_rotated else room + 3)
    axes.x.upright = not is_rotated
    axes.x.title = "Block" if undirected else "To block"
    axes.y.title = "Block" if undirected else "From block"
    return axes


def pair_map(
    data: ReportData,
    title: str,
    caption: str,
    matrix: Floats,
    scale: ColourScale,
    formatter: Callable[[float], str],
    width: Width = "third",
) -> Chart:
    """A heat map of block pairs, with the values written in wherever they all fit."""
    matrix = data.possible(matrix)
    n_rows, n_columns = matrix.shape
    rows, columns = (
        Bands([data.labels[block] for block in blocks], np.arange(len(blocks) + 1.0))
        for blocks in (data.sending, data.receiving)
    )
    axes = square_axes(width, rows, columns, data.undirected)
    scale.show(axes, matrix)
    cell = axes.x.length / max(n_rows, n_columns)
    if cell > 10:
        axes.horizontals(np.arange(1, n_rows), "white")
        axes.verticals(np.arange(1, n_columns), "white")
    if cell > 2 * FONT_SIZE:
        row, column = np.nonzero(~np.isnan(matrix))
        texts = [formatter(value) for value in matrix[row, column]]
        if texts and label_width(texts, width) <= cell:
            colours = np.where(scale.normalise(matrix[row, column]) > 0.52, "white", INK).tolist()
            axes.texts(column + 0.5, row + 0.5, texts, colours)
    return Chart(title, caption, {width: axes.to_svg()}, colour_bar=scale.colour_bar(formatter))
