"""A digitizer's wrong time must not cost samples."""

import numpy as np
import obspy

from firmware_host.digitizers import _earthdata, _gcf
from firmware_host.links._program import Now
from instrument._recording._recorder import DIGITIZER_PORT, Recorder
from obsdeck.basics._time import SECOND, parse_time
from testbeds.recorder_rig import journal, write_cruise

NOON = parse_time("2027-03-10T12:00:00") // SECOND
COUNTS = np.arange(100, dtype=np.int32)


def record(root, driver, packets, wall_s=NOON, extra=""):
    cruise = write_cruise(root, driver, rates_hz=(100,), extra=extra)
    times = [Now((wall_s + k) * SECOND, k * SECOND) for k in range(len(packets))]
    recorder = Recorder(cruise, "OBS01", times[0])
    for packet, now in zip(packets, times, strict=True):
        recorder.received(DIGITIZER_PORT, packet, now)
        recorder.tick(now)
    recorder.close(times[-1])
    return cruise, recorder, sum(map(len, obspy.read(cruise.folder("OBS01").root / "*/*/*/*/EDH.D/*")))


def earthdata(seconds):
    return [_earthdata.encode(_earthdata.Packet(k, second, COUNTS[None])) for k, second in enumerate(seconds)]


def test_a_start_time_discards_nothing_when_the_clocks_are_years_apart(tmp_path):
    packets, start = earthdata(946_684_800 + np.arange(50)), "start = 2027-03-10T11:00:00Z"
    cruise, _, samples = record(tmp_path, "earthdata", packets, NOON - 3 * 86_400, start)
    assert samples == 5000
    assert "clocks disagree" in str(journal(cruise, "alarm"))


def test_one_packet_dated_after_the_stop_time_does_not_end_the_deployment(tmp_path):
    packets = earthdata([NOON + k + (k == 30) * (30 * 86_400 + 100) for k in range(60)])
    _, recorder, samples = record(tmp_path, "earthdata", packets, extra="stop = 2027-04-09T12:00:00Z")
    assert (recorder.done, samples) == (False, 6000)


def test_a_lost_gcf_block_is_asked_for_after_the_clock_steps_back(tmp_path):
    blocks = (_gcf.GcfBlock("SYS", "ABCDZ2", (NOON + k - 300 * (k >= 30)) * SECOND, 100, COUNTS) for k in range(80))
    packets = [_gcf.frame(k, _gcf.encode_block(block)) for k, block in enumerate(blocks) if k != 60]
    _, recorder, samples = record(tmp_path, "gcf", packets)
    assert (DIGITIZER_PORT, _gcf.answer(_gcf.NACK, "ABCDZ2", 60)) in recorder.outbox
    assert samples == 7900
