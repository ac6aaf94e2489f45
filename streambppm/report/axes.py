"""A chart's two axes, and what is drawn between them in the units of the data.

The charts need only lines, areas, markers and images, at places that the report chooses itself. Drawn by
matplotlib they look the same, but a report takes five times the CPU time, and each of many networks gets one.
"""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from streambppm._types import Floats
from streambppm.report import svg
from streambppm.report.colours import LIGHT_GREY, MUTED
from streambppm.report.components import Width

WIDTHS: dict[Width, int] = {"third": 330, "half": 500, "full": 1040}

# Layers, from the bottom up. Lines are in layer 2 unless they ask for another.
_BACKGROUND, _GRID, _AREAS, _LINES, _TEXT = 0, 0.5, 1, 2, 10
# From the top of a line of text to its baseline, and from its middle.
_ASCENT, _HALF_ASCENT = 0.78 * svg.FONT_SIZE, 0.28 * svg.FONT_SIZE


class Axis:
    """Maps values to the points of a drawing, from `start` to `end`.

    Attributes:
        has_grid: Whether a line crosses the chart at each tick.
        upright: Whether the ticks' labels are, or else run upwards.
    """

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end, self.length = start, end, abs(end - start)
        self.title, self.has_grid, self.upright = "", False, True
        self.set_limits(0, 1)
        self.set_ticks([], [])

    def set_limits(self, low: float, high: float, *, log: bool = False) -> None:
        """The values at its start and its end. Set them before anything is drawn."""
        self.limits, self._is_log = (float(low), float(high)), log

    def set_ticks(self, places: ArrayLike, labels: Sequence[str]) -> None:
        self._places, self._labels = places, labels

    def ticks(self) -> list[tuple[float, str]]:
        """The point and the label of each tick within the limits."""
        points = self.points(self._places).tolist()
        return [tick for tick in zip(points, self._labels, strict=True) if self.covers(tick[0])]

    def points(self, values: ArrayLike) -> Floats:
        """NaN for a value that is not finite."""
        scaled = np.append(np.asarray(values, float), self.limits)
        if self._is_log:
            scaled = np.log(np.maximum(scaled, 1e-300))
        low, high = scaled[-2:]
        shares = (scaled[:-2] - low) / (high - low or 1)
        return np.where(np.isfinite(shares), self.start + shares * (self.end - self.start), np.nan)

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, min(self.start, self.end), max(self.start, self.end))

    def covers(self, points: Floats | float) -> NDArray[np.bool_]:
        return np.abs(points - (self.start + self.end) / 2) <= self.length / 2 + 1e-3


class Axes:
    """A drawing of this width and height, with margins for the labels. Sizes are in points.

    Lines and areas are cut off where they leave the vertical axis.
    """

    def __init__(
        self, width: Width, height: float, left: float, bottom: float, right: float = 26, top: float = 10
    ) -> None:
        self._size = WIDTHS[width], height
        self.x, self.y = Axis(left, WIDTHS[width] - right), Axis(height - bottom, top)
        self._elements: list[tuple[float, str]] = []

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        thickness: float = 1,
        dashes: str = "solid",
        layer: float = _LINES,
    ) -> None:
        across, up = self._with_crossings(self.x.points(x), self.y.points(y))
        up = np.where(self.y.covers(up), up, np.nan)
        self._elements.append((layer, svg.line(across, up, colour, thickness, dashes)))

    def verticals(
        self,
        x: ArrayLike,
        colour: str,
        thickness: float = 1,
        dashes: str = "solid",
        to: ArrayLike | None = None,
    ) -> None:
        """Lines from the horizontal axis up `to` these values, or else to the top."""
        low, high = self.y.limits
        self.line(*_segments(x, low, high if to is None else to), colour, thickness, dashes)

    def horizontals(self, y: ArrayLike, colour: str, thickness: float = 1) -> None:
        heights, ends = _segments(y, *self.x.limits)
        self.line(ends, heights, colour, thickness)

    def area(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, opacity: float = 1) -> None:
        """Fill the space between two lines."""
        points = self.x.points(x), *(self.y.points(np.broadcast_to(y, np.shape(x))) for y in (low, high))
        across, lower, upper = self._with_crossings(*points)
        self._elements.append(
            (_AREAS, svg.area(across, self.y.clip(lower), self.y.clip(upper), colour, opacity))
        )

    def shade(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        """A grey rectangle behind the grid."""
        low, high = self.y.clip(self.y.points(y))[:, None].repeat(2, axis=1)
        self._elements.append((_BACKGROUND, svg.area(self.x.clip(self.x.points(x)), low, high, LIGHT_GREY)))

    def markers(
        self, x: ArrayLike, y: ArrayLike, symbol: str, colour: str, size: float, thickness: float = 1
    ) -> None:
        """Markers whose centre is beyond an axis are left out."""
        across, up = self.x.points(x), self.y.points(y)
        shown = self.x.covers(across) & self.y.covers(up)
        self._elements.append(
            (_LINES, svg.markers(across[shown], up[shown], symbol, colour, size, thickness))
        )

    def markers_above(self, x: ArrayLike, by: float, symbol: str, colour: str, size: float) -> None:
        """A row of markers in the top margin, so many points above the axes."""
        across = self.x.points(x)
        row = svg.markers(across, np.full(len(across), self.y.end - by), symbol, colour, size, 1)
        self._elements.append((_LINES, row))

    def texts(self, x: ArrayLike, y: ArrayLike, words: Sequence[str], colours: Sequence[str]) -> None:
        """Each text is centred on its place."""
        texts = zip(self.x.points(x), self.y.points(y) + _HALF_ASCENT, words, colours, strict=True)
        self._elements += [(_TEXT, svg.text(*text)) for text in texts]

    def image(self, pixels: NDArray[np.uint8]) -> None:
        """Fill the axes, and set their limits to one unit for each pixel, with the first row on top."""
        self.x.set_limits(0, pixels.shape[1])
        self.y.set_limits(pixels.shape[0], 0)
        box = self.x.start, self.y.end, self.x.length, self.y.length
        self._elements.append((_BACKGROUND, svg.image(*box, pixels)))

    def to_svg(self) -> Markup:
        layers = [*((_GRID, line) for line in self._grid()), *self._elements]
        marks = [element for _, element in sorted(layers, key=itemgetter(0))]
        return svg.drawing(*self._size, marks + self._labels())

    def _grid(self) -> list[str]:
        lines = []
        for axis, other, order in (self.x, self.y, 1), (self.y, self.x, -1):
            if axis.has_grid:
                x, y = _segments([point for point, _ in axis.ticks()], other.start, other.end)[::order]
                lines.append(svg.line(x, y, LIGHT_GREY, 1))
        return lines

    def _labels(self) -> list[str]:
        x, y, (width, height) = self.x, self.y, self._size
        labels = [
            svg.text(point, y.start + 10 + _ASCENT, label, MUTED)
            if x.upright
            else svg.text(point + _HALF_ASCENT, y.start + 10, label, MUTED, "end", upright=False)
            for point, label in x.ticks()
        ]
        labels += [
            svg.text(x.start - 7, point + _ASCENT / 2, label, MUTED, "end") for point, label in y.ticks()
        ]
        if x.title:
            labels.append(svg.text((x.start + x.end) / 2, height - 4, x.title, MUTED))
        if y.title:
            middle = (y.start + y.end) / 2
            labels.append(svg.text(width / 250 + _ASCENT, middle, y.title, MUTED, upright=False))
        return labels

    def _with_crossings(self, across: Floats, *lines: Floats) -> Floats:
        """Add a point wherever one of these lines crosses an end of the vertical axis."""
        points = np.array([across, *lines])
        for row in range(1, len(points)):
            for end in self.y.start, self.y.end:
                beyond = points[row] - end
                if len(at := np.flatnonzero(beyond[:-1] * beyond[1:] < 0)):
                    share = beyond[at] / (beyond[at] - beyond[at + 1])
                    crossings = points[:, at] + share * (points[:, at + 1] - points[:, at])
                    points = np.insert(points, at + 1, crossings, axis=1)
        return points


def _segments(places: ArrayLike, begin: ArrayLike, end: ArrayLike) -> tuple[Floats, Floats]:
    """The points of parallel lines, with a NaN after each: their places, and how far along they are."""
    *ends, _ = np.broadcast_arrays(begin, end, np.nan, places)
    return np.repeat(np.asarray(places, float), 3), np.column_stack(ends).ravel()
