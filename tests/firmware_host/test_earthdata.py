import json
from dataclasses import replace

import numpy as np
import pytest

from firmware_host import DigitizerSetup, Samples, Send
from firmware_host.digitizers import _earthdata as wire
from firmware_host.digitizers._earthdata_driver import EarthDataDigitizer
from obsdeck.basics._time import SECOND, parse_time


def test_the_stream_that_seiscomp_read_gives_its_samples_and_its_request(data):
    folder = data / "synthetic-recorders/earthdata"
    expected, stream = (
        json.loads((folder / "expected.json").read_text()),
        (folder / "synthetic_4ch_500hz.bin").read_bytes(),
    )
    driver, size, events = EarthDataDigitizer(DigitizerSetup((500,) * 4, (1,) * 4)), len(stream) // 6, []
    for now_s, k in enumerate([0, 1, 3, 2, 3, 4, 5]):
        events += driver.feed(stream[k * size : (k + 1) * size], now_s) + driver.tick(now_s)
    assert [event.data.decode() for event in events if isinstance(event, Send)] == [expected["resend_request_seen"]]
    for channel, own in enumerate(expected["channels"].values()):
        blocks = [event for event in events if isinstance(event, Samples) and event.channel == channel]
        counts = np.concatenate([block.counts for block in blocks])
        assert [block.start_ns for block in blocks] == [parse_time(expected["start"]) + k * SECOND for k in range(6)]
        assert (counts[:10].tolist(), counts[: own["n"]].sum()) == (own["first10"], own["sum"])


@pytest.mark.parametrize("width", [2, 3, 4])
def test_each_word_length(width):
    counts = np.array([[-30_000, 0, 29_999], [1, -1, 7]])
    (packet,) = wire.Decoder().feed(b"MOD\0junk" + wire.encode(wire.Packet(5, 1_800_000_000, counts, width=width)))
    assert packet.counts.tolist() == counts.tolist()


def test_a_week_rollover_is_undone():
    packet = wire.Packet(1, parse_time("2027-03-01") // SECOND, np.zeros((1, 1), int))
    assert replace(packet, second=packet.second - 619_315_200).true_second == packet.true_second == packet.second


def test_a_unit_without_checksums_is_named_as_such():
    unsummed, decoder = wire.encode(wire.Packet(1, 1_800_000_000, np.zeros((1, 9), int)))[:-12], wire.Decoder()
    assert decoder.feed(unsummed * 2) == []
    assert "no SUM" in decoder.problem
