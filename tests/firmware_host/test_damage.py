"""No serial parser crashes on a cut or damaged stream, or passes on what was never sent."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from firmware_host.deck_gear import _altimeters, _deck_sensors, _edgetech, _firing_box
from firmware_host.digitizers import _board, _earthdata, _gcf
from firmware_host.links._sentences import Lines, sentence
from firmware_host.timing import _nmea
from tests.support import FROZEN, damaged

COUNTS = np.random.default_rng(0).integers(-30_000, 30_000, (3, 2, 100))
START_NS = 1_800_000_000 * 10**9
CHECKED = {
    "board": (_board.Decoder, (FROZEN / "board-1.bin").read_bytes()),
    "firing box": (_firing_box.Decoder, (FROZEN / "firing-box-1.txt").read_bytes()),
    "earthdata": (
        _earthdata.Decoder,
        b"".join(_earthdata.encode(_earthdata.Packet(k, 1_800_000_000 + k, own)) for k, own in enumerate(COUNTS)),
    ),
    "gcf": (
        _gcf.Decoder,
        b"".join(
            _gcf.frame(k, _gcf.encode_block(_gcf.GcfBlock("SYS", "ABCDZ2", START_NS + k * 10**9, 100, own[0])))
            for k, own in enumerate(COUNTS)
        ),
    ),
    "nmea": (
        lambda: _nmea.NmeaDecoder(START_NS),
        b"".join(sentence(f"GPRMC,12000{k}.00,A,0950.0,N,10417.4,W,0.0,0.0,100327,,,A") for k in range(6)),
    ),
}
LINES = (
    sentence("SDDBT", 32.8, "f", 10.0, "M", 5.5, "F")
    + sentence("HEHDT", 218.53, "T")
    + sentence("POBDR", 1, "A", 12.5)
    + b"012.345m\r\nRNG: TX = 11.0 RX = 12.0 time = 03.456 Sec.\r\n02RD,2014,00012.3,00000.0,01234.5,2816\r\n"
    + b"BR\x05\x00\xbb\x04\x00\x00\x10\x27\x00\x00d\x00\x00"
)


XOR_CHECKED = "firing box", "nmea"  # NMEA's checksum cannot show damage that keeps the XOR, such as a lost "00"


def xor(data):
    return np.bitwise_xor.reduce(np.frombuffer(data, np.uint8))


def fed(decoder, stream, size):
    with np.printoptions(threshold=10**6):
        return [repr(own) for at in range(0, len(stream), size) for own in decoder.feed(stream[at : at + size])]


@pytest.mark.parametrize("name", CHECKED)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 400))
def test_a_checked_stream_gives_only_what_was_sent(name, seed, size):
    decoder, stream = CHECKED[name]
    sent = fed(decoder(), stream, len(stream))
    assert len(sent) >= 3
    received = damaged(stream, seed)
    assume(name not in XOR_CHECKED or xor(received) != xor(stream))
    assert set(fed(decoder(), received, size)) <= set(sent)


@given(seed=st.integers(0, 10**6))
def test_lines_without_checksums_give_finite_numbers_or_nothing(seed):
    stream = damaged(damaged(LINES, seed), seed + 1)
    readings = [
        own for kind in ("ping", *_altimeters._LINE_FORMATS) for own in _altimeters.Altimeter(kind).feed(stream)
    ]
    values = [value for own in readings for value in vars(own).values()] + _edgetech.DeckUnitDecoder().feed(stream)
    for line in Lines().feed(stream):
        values += [
            _deck_sensors.payout_m(line),
            _deck_sensors.heading_deg(line),
            *(_deck_sensors.station_range_m(line) or ()),
        ]
    assert np.isfinite([own for own in values if isinstance(own, float)]).all()
