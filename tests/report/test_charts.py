"""The charts' geometry, images and ticks."""

import base64
import io
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from streambppm.limits import EARLIEST_TIME, LATEST_TIME
from streambppm.report.axes import Axes
from streambppm.report.ticks import round_dates, round_values

ZONES = [ZoneInfo(name) for name in ("UTC", "Europe/Warsaw", "America/Santiago", "Asia/Kathmandu")]


@pytest.fixture
def axes():
    """A square of 100 points, in which x is itself and y is at 100 - y."""
    axes = Axes("half", 100, left=0, bottom=0, right=400, top=0)
    axes.x.set_limits(0, 100)
    axes.y.set_limits(0, 100)
    return axes


def outlines(axes):
    return [outline.replace(".0", "") for outline in re.findall(r' d="(.*?)"', axes.to_svg())]


def test_a_line_breaks_at_unknown_values_and_where_it_leaves_the_axes(axes):
    axes.line([0, 10, 20, 30, 40, 50, 60, 90], [0, 50, 150, 50, np.nan, np.inf, -100, 200], "red")
    assert outlines(axes) == ["M0,100 10,50 15,0M25,0 30,50M70,100 80,0"]


def test_an_area_is_cut_off_at_the_top(axes):
    axes.area([0, 10, 20, 30], 10, [np.nan, 50, 150, np.nan], "red")
    assert outlines(axes) == ["M10,90 15,90 20,90 20,0 15,0 10,50z"]


def test_a_log_axis_leaves_out_what_is_beyond_it(axes):
    axes.y.set_limits(1, 100, log=True)
    axes.y.set_ticks([0.1, 10], ["low", "<b>"])
    axes.markers([1, 2, 3, 200], [0, 10, 1000, 10], "|", "red", 4)
    assert outlines(axes) == ["M2,50m0-2v4"]
    assert re.findall(r">(.*)</text>", axes.to_svg()) == ["&lt;b&gt;"]


def test_layers_are_drawn_from_the_bottom_up(axes):
    axes.verticals([1, 2], "red", to=[10, 20])
    axes.horizontals([30], "red")
    axes.shade((-50, 5), (90, 200))
    assert outlines(axes) == ["M0,10 5,10 5,0 0,0z", "M1,100 1,90M2,100 2,80", "M0,70 100,70"]


def test_an_image_decodes_to_its_pixels(axes):
    axes.image(pixels := np.random.default_rng(0).integers(0, 256, (3, 5, 3), np.uint8))
    png = base64.b64decode(re.search(r'base64,(.*?)"', axes.to_svg())[1])
    assert np.array_equal((255 * imread(io.BytesIO(png))).round(), pixels)


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(-9, 9), st.integers(4, 12))
def test_values_are_round_and_neither_too_few_nor_too_many(low, length, exponent, most):
    low, high = low * 10.0**exponent, (low + length) * 10.0**exponent
    values = round_values(low, high, most)
    assert most / 2.5 - 1 <= len(values) <= most + 1
    assert low - 1e-6 * (high - low) <= values[0] and values[-1] <= high + 1e-6 * (high - low)
    assert all(re.match(r"[125]\.000e", f"{step:.3e}") for step in np.diff(values))


@given(
    st.floats(EARLIEST_TIME + 1e5, LATEST_TIME - 1e6) | st.floats(1.7e9, 1.8e9),
    st.floats(0.7, 11.5),
    st.sampled_from(ZONES),
    st.integers(4, 11),
)
def test_dates_fit_any_span_in_any_zone(start, digits, zone, most):
    end = min(start + 10**digits, LATEST_TIME - 1e5)
    times = [date.timestamp() for date in round_dates(start, end, zone, most)]
    assert most // 2 - 1 <= len(times) <= most
    assert start <= times[0] and times[-1] <= end and times == sorted(set(times))


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        ("2025-03-30T00:30", "2025-03-30T05:10", "30 01:00, 30 03:00, 30 04:00, 30 05:00"),
        ("2025-10-26T00:30", "2025-10-26T03:10", "26 01:00, 26 02:00, 26 02:00, 26 03:00"),
        ("2025-10-24T09:00", "2025-10-28T09:00", "25 00:00, 26 00:00, 27 00:00, 28 00:00"),
        ("2025-03-12T09:00", "2025-04-09T09:00", "17 00:00, 24 00:00, 31 00:00, 07 00:00"),
    ],
)
def test_dates_follow_the_local_clock_when_it_changes(first, last, expected):
    start, end = (datetime.fromisoformat(text).replace(tzinfo=ZONES[1]).timestamp() for text in (first, last))
    assert ", ".join(f"{date:%d %H:%M}" for date in round_dates(start, end, ZONES[1], 4)) == expected
