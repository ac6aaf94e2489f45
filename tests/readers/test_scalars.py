"""The short ways of `to_seconds` against the general rule."""

import math
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambppm.errors import InputError
from streambppm.readers.options import ReadOptions
from streambppm.readers.scalars import to_seconds
from streambppm.readers.times.rule import stated_rule


class NoOffset(tzinfo):
    def utcoffset(self, _):
        return None


ZONES = [None, UTC, ZoneInfo("Europe/Paris"), timezone(-timedelta(hours=9, minutes=30))]
OPTIONS = [ReadOptions(timezone=zone) for zone in ("UTC", "Europe/Paris", "-03:30")]
OPTIONS += [ReadOptions(time_unit="ms"), ReadOptions(time_format="%Y-%d-%m %H:%M")]
CLOCK_CHANGES = [datetime(2024, 3, 31, 1), datetime(2024, 10, 27, 1)]
LOCAL_TIMES = st.one_of(
    st.datetimes(),
    st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1)),
    *(st.datetimes(start, start + timedelta(hours=3)) for start in CLOCK_CHANGES),
)


def assert_as_by_rule(value):
    for options in OPTIONS:
        if math.isnan(expected := stated_rule(options).read_value(value)):
            with pytest.raises(InputError):
                to_seconds(value, options)
        else:
            assert to_seconds(value, options) == expected


@settings(max_examples=300)
@given(LOCAL_TIMES, st.sampled_from(ZONES), st.integers(0, 999))
def test_date_objects(local, zone, nanoseconds):
    assert_as_by_rule(moment := local.replace(tzinfo=zone))
    assert_as_by_rule(np.datetime64(local))
    if 1900 <= local.year <= 2200:
        assert_as_by_rule(pd.Timestamp(moment) + pd.Timedelta(nanoseconds))
        assert_as_by_rule(np.datetime64(local) + np.timedelta64(nanoseconds, "ns"))


@settings(max_examples=500)
@given(
    LOCAL_TIMES,
    st.sampled_from("T "),
    st.sampled_from([10, 16, 19, 21, 23, 26, 27, 29, 30]),
    st.sampled_from(
        ["", "Z", "z", "+00:00", "-00:00", "+05:45", "-0930", "+01", "+23:59", "+24:00", "+01:60"]
    ),
    st.none() | st.tuples(st.integers(0, 18), st.sampled_from("023469")),
)
def test_iso_texts_and_their_misprints(local, separator, length, zone, misprint):
    text = f"{local.isoformat(separator, 'microseconds')}9876"[:length] + zone
    if misprint:
        text = text[: misprint[0]] + misprint[1] + text[misprint[0] + 1 :]
    assert_as_by_rule(text)


@pytest.mark.parametrize(
    "value",
    [
        *("2024-02-29T24:00", "2016-12-31T23:59:60Z", "2023-02-29T00:00", "2024-01-01T00:00\n", "1750000000"),
        *(
            pd.NaT,
            np.datetime64("NaT", "s"),
            np.datetime64("12000-01-01"),
            datetime(2024, 1, 1, tzinfo=NoOffset()),
        ),
        pd.Timestamp(np.datetime64("12000-01-01")),
        *(None, True, math.nan, 1e18, 7, np.float32(0.5)),
    ],
)
def test_odd_values(value):
    assert_as_by_rule(value)
