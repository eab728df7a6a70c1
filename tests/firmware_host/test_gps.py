import socket
import struct
import threading
from types import SimpleNamespace

import pytest

from firmware_host.links import _ports
from firmware_host.links._program import Now, Program
from firmware_host.links._sentences import sentence
from firmware_host.timing._gps import Gps, pps_line
from firmware_host.timing._nmea import GpsFix, GpsTime, NmeaDecoder
from obsdeck.basics._time import DAY, SECOND, format_time, parse_time
from sim.devices._cable import Cable
from sim.devices._device import VirtualLink
from sim.devices._gps import GpsReceiver, Pps

START_NS = parse_time("2027-06-30T23:59:40")
# The day on which each log was made, and whether it has a time that can be believed.
GPSD_LOGS = {
    "april6_2019": ("2019-04-06", False),
    "bu353-glonass": ("2014-05-26", True),
    "firefly-II": ("2010-07-08", True),
    "garmin25lp": ("2005-03-15", True),
    "gp-320fw-2019-04-06-overflow": ("2019-04-06", True),
    "gp-320fw-2019-04-07-coldboot": ("2019-04-07", None),
    "haicom-305N": ("2007-04-08", True),
    "hemi": ("2018-09-07", True),
    "hp58534a": ("2010-10-25", False),  # one time alone cannot be checked
    "humminbird-M37": ("2006-09-16", True),
    "jl-micro-jlt": ("2021-08-12", True),
    "mt3339": ("2015-04-13", True),
    "sounder": ("2012-01-19", False),
}


@pytest.mark.parametrize("floor_days", [0, 30, 700])
def test_every_gpsd_log_replays_without_a_wrong_date(data, floor_days):
    assert {log.stem for log in (data / "gpsd-nmea").glob("*.log")} == GPSD_LOGS.keys()
    for name, (day, usable) in GPSD_LOGS.items():
        events = NmeaDecoder(parse_time(day) - floor_days * DAY).feed((data / f"gpsd-nmea/{name}.log").read_bytes())
        assert {format_time(event.time_ns)[:10] for event in events} <= {day}, name
        assert usable in (None, bool(events)), name


@pytest.mark.parametrize("device", ["PCOD", "gp02", "seap", "s330", "gyr1", "knud", "mbdp", "twnc"])
def test_ship_logs_agree_with_their_loggers_clock(data, device):
    decoder, events = NmeaDecoder(parse_time("2014-07-01")), []
    for line in (data / f"openrvdas-nbp1406/NBP1406_{device}-2014-08-01").read_bytes().splitlines():
        stamp, _, text = line.partition(b" ")
        events += [(event, parse_time(stamp.decode()) - event.time_ns) for event in decoder.feed(text + b"\r\n")]
    assert all(-SECOND < late_ns < 1.5 * SECOND for _, late_ns in events)
    for kind in (GpsTime, GpsFix):
        assert (sum(isinstance(event, kind) for event, _ in events) > 500) == (
            device in ("PCOD", "gp02", "seap", "s330")
        )
    assert decoder.rolled_over == (device == "PCOD")


class Clock(Program):
    def __init__(self, link):
        super().__init__()
        self.gps, self.link, self.errors_ns = Gps(), link, []

    def received(self, port, data, now):
        self.gps.received(port, data, now)

    def tick(self, now):
        utc_ns = self.gps.utc_ns(now.steady_ns)
        self.errors_ns.append(None if utc_ns is None else utc_ns - self.link.true_ns)


def running(leap_ns=None):
    link = VirtualLink(START_NS, 3 * DAY + 123_456_789)
    devices = {
        "gps": Cable(GpsReceiver(lambda _: (9.8, -104.3), leap_ns)),
        "pps": Cable(Pps(lambda t: t + link.host_error_ns)),
    }
    link.connect(clock := Clock(link), devices)
    link.run(clock, devices, 10)
    return link, clock, devices


@pytest.mark.parametrize(
    ("port", "fault", "problem"),
    [
        ("gps", "no-fix", "no fix"),
        ("gps", "silence", "sentences have stopped"),
        ("pps", "silence", "no PPS"),
        ("gps", "rollover", ""),
    ],
)
def test_a_fault_gives_no_time_rather_than_a_wrong_one(port, fault, problem):
    link, clock, devices = running()
    devices[port].fail(fault, link.true_ns, 6)
    link.run(clock, devices, 5)
    assert problem in clock.gps.problem(link.now)
    assert (clock.errors_ns[-1] is None) == bool(problem)
    link.run(clock, devices, 12)
    assert (set(clock.errors_ns), clock.errors_ns[-1]) == ({None, 0}, 0)


def test_a_step_of_the_hosts_clock_changes_nothing():
    link, clock, devices = running()
    link.host_error_ns -= 3600 * SECOND + 400_000_000
    link.run(clock, devices, 8)
    assert set(clock.errors_ns[-80:]) == {0}


def test_a_leap_second_is_followed():
    link, clock, devices = running(parse_time("2027-07-01"))
    link.run(clock, devices, 20)
    assert (clock.errors_ns[190], set(clock.errors_ns[215:])) == (0, {-SECOND})


def test_gpsds_sentence_times_are_not_taken_for_pulses():
    gps = Gps()
    gps.received("pps", pps_line(5 * SECOND).replace(b"PPS", b"TOFF"), Now(5 * SECOND, 0))
    assert not gps._edges


def test_gpsd_is_asked_for_pulses():
    heard = []
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as client:
                heard.append(client.recv(200))
                client.sendall(pps_line(7))

        (thread := threading.Thread(target=serve)).start()
        stream = _ports.Gpsd(f"gpsd://127.0.0.1:{server.getsockname()[1]}", "pps")
        thread.join()
        assert stream.read() == pps_line(7)
        with pytest.raises(OSError, match="closed"):
            stream.read()
        stream.close()
    assert heard == [b'?WATCH={"enable":true,"json":true,"pps":true};\n']


def test_the_kernels_pps_structure_is_read_at_its_documented_offsets(tmp_path, monkeypatch):
    def ioctl(handle, request, buffer):
        assert (request, len(buffer), struct.unpack_from("qiI", buffer, 48)) == (0xC00870A4, 64, (0, 200_000_000, 0))
        struct.pack_into("IIqi", buffer, 0, 41, 40, 1_800_000_000, 250)

    monkeypatch.setattr("fcntl.ioctl", ioctl)
    (path := tmp_path / "pps0").touch()
    source = _ports.KernelPps(str(path))
    assert [source.read(), source.read()] == [pps_line(1_800_000_000 * SECOND + 250), b""]
    source.close()


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("width_s", [1e-5, 0.02, 0.1, 0.2, 0.44])
def test_the_edge_of_dcd_that_begins_the_pulse_counts(tmp_path, monkeypatch, width_s, inverted):
    """The shortest pulse is over before the line can be read."""
    wakes = [(second + after_s, after_s == 0) for second in range(100, 106) for after_s in (0, width_s)]
    wakes = [(time_s, False) for time_s, began in wakes if began] if width_s < 1e-3 else wakes
    now = [0, False]

    def ioctl(handle, request, argument):
        if request == 0x5415:
            return struct.pack("I", 0x40 * (now[1] != inverted))
        if not wakes:
            raise OSError(5, "unplugged")
        now[:] = wakes.pop(0)
        return 0

    monkeypatch.setattr("firmware_host.links._ports.time", SimpleNamespace(time_ns=lambda: round(now[0] * SECOND)))
    monkeypatch.setattr("fcntl.ioctl", ioctl)
    (path := tmp_path / "tty").touch()
    source = _ports.DcdPps(str(path))
    lines = []
    with pytest.raises(OSError, match="unplugged"):
        lines.extend(iter(source.read, None))
    assert lines[-5:] == [pps_line(second * SECOND) for second in range(101, 106)]
    assert len(lines) <= 6
    source.close()


@pytest.mark.parametrize(("edge", "late_ns"), [("auto", 0), ("clear", 0), ("assert", 100_000_000)])
def test_an_inverted_kernel_pps(tmp_path, monkeypatch, edge, late_ns):
    events = [(second, cleared) for second in range(100, 104) for cleared in (True, False)]

    def ioctl(handle, request, buffer):
        second, cleared = events.pop(0)
        struct.pack_into("IIqiIqiIi", buffer, 0, 0, 0, second - cleared, 100_000_000, 0, second, 0, 0, 3)

    monkeypatch.setattr("fcntl.ioctl", ioctl)
    (path := tmp_path / "pps0").touch()
    source = _ports.KernelPps(str(path), edge)
    lines = b"".join(source.read() for _ in range(8)).splitlines(keepends=True)
    assert lines[-3:] == [pps_line(second * SECOND + late_ns) for second in range(101, 104)]
    source.close()


def test_an_sbas_fix_of_quality_9_is_a_fix():
    decoder = NmeaDecoder()
    decoder.feed(
        sentence("GPGGA", "120000.00", "0948.00000", "N", "10418.00000", "W", 9, 11, 0.8, 14, "M", 0, "M", "", "")
    )
    assert decoder.position == pytest.approx((9.8, -104.3))
