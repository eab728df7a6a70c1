import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_host import DigitizerSetup
from firmware_host.digitizers import _board as wire
from firmware_host.digitizers._digitizer import load_driver
from obsdeck import InputError


@st.composite
def frames(draw):
    bits, dividers = (
        draw(st.sampled_from([16, 24, 32])),
        draw(st.lists(st.sampled_from([1, 2, 8]), min_size=1, max_size=8)),
    )
    layout = wire.Configure(draw(st.sampled_from([128, 200, 1200])), bits, 4, tuple(dividers), (1,) * len(dividers))
    first, count = draw(st.integers(0, 90)), draw(st.integers(1, 30))
    random = np.random.default_rng(draw(st.integers(0, 99)))
    sizes = [len(layout.indices(k, first, count)) for k in range(len(dividers))]
    channels = tuple(random.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), size) for size in sizes)
    return wire.Data(7, 9, 1_800_000_000, first, count, 2, layout, channels)


@given(frames(), st.binary(max_size=40), st.integers(1, 200))
def test_a_frame_is_found_after_any_junk_and_split_anywhere(frame, junk, size):
    data, decoder = junk + wire.encode(frame), wire.Decoder()
    (found,) = [message for at in range(0, len(data), size) for message in decoder.feed(data[at : at + size])]
    assert [counts.tolist() for counts in found.channels] == [counts.tolist() for counts in frame.channels]


@given(frames(), st.integers(0, 10_000), st.integers(1, 255))
def test_no_damaged_byte_gets_through_or_costs_the_next_frame(frame, at, flip):
    damaged = bytearray(wire.encode(frame))
    damaged[at % len(damaged)] ^= flip
    assert wire.Decoder().feed(damaged + wire.encode(wire.Stop())) == [wire.Stop()]


@pytest.mark.parametrize(
    ("driver", "rates_hz", "baud", "cause"),
    [
        ("board", (1200,) * 4, 115200, "use 230400 baud"),
        ("earthdata", (1200,) * 4, 115200, "use 230400 baud"),
        ("gcf", (1000,) * 4, 115200, "use 230400 baud"),
        ("board", (100,), 115200, "128 to 1200"),
        ("board", (128, 50), 115200, "divided by a whole number"),
        ("earthdata", (128, 64), 115200, "all at one rate"),
        ("gcf", (1200,), 115200, "no code for 1200"),
        ("gcf", (128,), 115200, "configure = false"),
        ("quanterra", (100,), 115200, "installed are board, earthdata, gcf"),
    ],
)
def test_a_setup_that_cannot_work_is_refused(driver, rates_hz, baud, cause):
    with pytest.raises(InputError, match=cause):
        load_driver(driver, DigitizerSetup(rates_hz, (1,) * len(rates_hz), 24, baud))
