"""The line of each forecaster in a chart. Lines differ in thickness or dashes as well as in colour."""

from typing import NamedTuple

from streambppm.forecasters.table import REFERENCE_MODEL, baseline_names
from streambppm.report.colours import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION


class LineStyle(NamedTuple):
    """`dashes` is the name of a line style in CSS. A higher `layer` is drawn on top."""

    colour: str
    dashes: str
    thickness: float
    layer: int = 2


_SERVED = LineStyle(BLUE, "solid", 2.2, layer=3)
_REFERENCE = LineStyle(INK, "dotted", 1.5)
_BACKGROUND = LineStyle(GREY, "solid", 0.8, layer=1)
_BASELINES = (
    LineStyle(ORANGE, "solid", 1.4),
    LineStyle(GREEN, "dashed", 1.5),
    LineStyle(PURPLE, "solid", 1.0),
    LineStyle(VERMILION, "dotted", 2.0),
    LineStyle(SKY, "dashed", 2.0),
)


def line_style(model: str, served: str) -> LineStyle:
    """A baseline's style follows from its place in the table of forecasters, so it is alike in all reports.

    Families of forecasters, and names that the table lacks, are drawn thin and grey.
    """
    if model == served:
        return _SERVED
    if model == REFERENCE_MODEL:
        return _REFERENCE
    others = [name for name in baseline_names() if name != REFERENCE_MODEL]
    return _BASELINES[others.index(model) % len(_BASELINES)] if model in others else _BACKGROUND
