from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from obsdeck.basics._time import SECOND, format_time, leap_seconds, parse_leap_day, parse_time


@given(st.integers(0, 4 * 10**18))
def test_nanoseconds_survive_text(time_ns):
    assert parse_time(format_time(time_ns, 9)) == time_ns


@pytest.mark.parametrize("text", ["2026-03-14T09:26:53.5Z", "2026-03-14 09:26:53,5", "2026-03-14T11:26:53.500+02:00"])
def test_spellings_of_one_instant(text):
    assert parse_time(text) == int(datetime(2026, 3, 14, 9, 26, 53, tzinfo=UTC).timestamp()) * SECOND + SECOND // 2


def test_rounding_carries_into_the_next_day():
    assert format_time(parse_time("2026-12-31T23:59:59.9999996")) == "2027-01-01T00:00:00.000000Z"


def test_gps_is_eighteen_leap_seconds_ahead():
    assert len(leap_seconds()) == 18
    assert leap_seconds()[-1] == parse_leap_day("2016-12-31")
    with pytest.raises(ValueError, match="last day of a month"):
        parse_leap_day("2017-01-01")
