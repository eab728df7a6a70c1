import numpy as np
import obspy
import pytest

import shipboard
from firmware_host.timing._gps import Gps
from instrument._recording._recorder import DIGITIZER_PORT, driver_for
from instrument._recording._sync import ClockComparer
from obsdeck.basics._time import DAY, SECOND, parse_time
from obsdeck.journals._clock_records import Comparison, Reset, append_clock_record
from sim.devices._bench import make_digitizer
from sim.devices._board import Board
from sim.devices._device import VirtualLink
from sim.devices._gps import GpsReceiver, Pps
from sim.devices._signal import Oscillator
from testbeds.recorder_rig import START_NS, Rig, write_cruise


def compare(cruise, device, true_ns, leap_ns=None, **options):
    link = VirtualLink(true_ns, 987_654_321)
    receiver = GpsReceiver(lambda _: (9.8, -104.3), leap_ns)
    devices = {"gps": receiver, "pps": Pps(lambda time_ns: time_ns + link.host_error_ns), DIGITIZER_PORT: device}
    comparer = ClockComparer("OBS01", driver_for(cruise, "OBS01"), Gps(), link.now, **options)
    link.connect(comparer, devices)
    link.run(comparer, devices, 100, 0.025)
    for record in comparer.records:
        append_clock_record(cruise.folder("OBS01").clock, record)
    return comparer


@pytest.mark.parametrize("drift", [1e-7, -1e-7])
def test_ninety_days_with_drift_and_a_leap_second(tmp_path, drift):
    leap_ns, board = parse_time("2027-05-01"), Board(START_NS, drift=drift)
    rig = Rig(tmp_path, device=board, rates_hz=(1200,), head="leap_seconds = [2027-04-30]")
    assert not compare(rig.cruise, board, START_NS, leap_ns).failure
    for true_ns in (START_NS + DAY, leap_ns - 20 * SECOND, START_NS + 89 * DAY):
        rig.link.true_ns = true_ns
        rig.restart()
        rig.run(40)
        rig.recorder.close(rig.link.now)
    assert not compare(rig.cruise, board, START_NS + 90 * DAY, leap_ns).failure
    shipboard.correct_clock(rig.folder.archive, sync=rig.folder.clock, out=tmp_path / "out", leap_seconds="2027-04-30")
    errors_ns, leap_flags = [], 0
    for raw in rig.folder.archive.glob("*/*/*/GDH.D/*"):
        for at in range(0, raw.stat().st_size, 512):
            pair = raw, tmp_path / "out" / raw.relative_to(rig.folder.archive)
            before, after = (obspy.io.mseed.util.get_record_information(path, at) for path in pair)
            true_ns = board.clock.true(before["starttime"].ns)
            errors_ns.append(after["starttime"].ns - (true_ns - SECOND * (true_ns >= leap_ns)))
            leap_flags += bool(after["activity_flags"] & 0x10)
    assert len(errors_ns) > 300
    assert np.abs(errors_ns).max() < 100_000
    assert leap_flags == 1


def test_a_clock_is_set_only_on_request_and_after_it_was_compared(tmp_path):
    cruise, board = write_cruise(tmp_path), Board(START_NS)
    board.set_clock(START_NS, START_NS + 1_234_567_000)
    (only,) = compare(cruise, board, START_NS).records
    before, reset, after = compare(cruise, board, START_NS + 100 * SECOND, set_clock=True).records
    assert [only.offset_s, before.offset_s, after.offset_s] == pytest.approx([1.234567, 1.234567, 0], abs=2e-6)
    assert isinstance(reset, Reset)
    assert 0 < only.sigma_s < 1e-5


@pytest.mark.parametrize("driver", ["earthdata", "gcf"])
@pytest.mark.parametrize("ahead_s", [-2.3456, 0.0421, 0.9])
def test_pps_wired_into_a_channel(tmp_path, driver, ahead_s):
    def pulses(channel, rate_hz, first, count, clock):
        after_s = (np.arange(first % rate_hz, first % rate_hz + count) / rate_hz - ahead_s + 0.5) % 1 - 0.5
        return (5e5 * (np.tanh(after_s * rate_hz) - np.tanh((after_s - 0.1) * rate_hz))).astype(int)

    device = make_digitizer(driver, START_NS, (500, 500), pulses)
    device.clock = Oscillator(START_NS, START_NS + round(ahead_s * SECOND))
    device.reboot(START_NS)
    (made,) = compare(write_cruise(tmp_path, driver, rates_hz=(500, 500)), device, START_NS, pulse_channel=1).records
    assert abs(made.offset_s - ahead_s) < made.sigma_s < 0.001


@pytest.mark.parametrize("driver", ["earthdata", "gcf"])
def test_a_lock_to_its_own_gps_starts_a_run_and_cannot_close_one(tmp_path, driver):
    records = compare(
        write_cruise(tmp_path, driver), make_digitizer(driver, START_NS, (500, 500, 100, 100)), START_NS
    ).records
    assert [type(record) for record in records] == [Reset, Comparison]


def test_a_failure_says_what_is_missing(tmp_path):
    board = make_digitizer("board", START_NS, ())
    board.failing.add("no-pps")
    comparer = compare(write_cruise(tmp_path), board, START_NS)
    assert "connect its PPS input" in comparer.failure
    assert not comparer.records
