"""A shot controller on virtual time, among devices whose truth a test can set."""

import errno

import pyproj

from firmware_host.deck_gear import _firing_box as wire
from firmware_host.timing._gps import Gps
from instrument._shooting._machine import State
from instrument._shooting._session import make_controller
from obsdeck.basics._time import SECOND, parse_time, to_ns
from obsdeck.cruise._cruise import load_cruise
from obsdeck.journals._journal import Journal, read_journal
from sim.devices import _deck_gear as gear
from sim.devices._cable import Cable
from sim.devices._device import Device, VirtualLink
from sim.devices._firing_box import FiringBox
from sim.devices._gps import GpsReceiver, Pps

GEOD = pyproj.Geod(ellps="WGS84")
SOURCES = {
    "lowered": "steady_s = 3",
    "towed": "layback_m = 100\nmagazine = 47\nrelease_s = 5",
    "airgun": "interval_s = 6\nshortest_interval_s = 4\nsoft_start_s = 0\nmammal_wait_s = 15\nlayback_m = 40",
}
ALTIMETERS = {"lowered": 'format = "pinger"', "towed": 'format = "tritech", max_range_m = 58'}


def place(east_m, north_m):
    """Latitude and longitude, from an origin beside the 180th meridian."""
    longitude, latitude, _ = GEOD.fwd(*GEOD.fwd(179.999, -17.0, 0, north_m)[:2], 90, east_m)
    return latitude, longitude


def write_cruise(root, kind, trigger="gate", source="", firing="", ports="/nowhere", altimeter=None):
    settings = dict(line.split(" = ", 1) for line in f"lockout_s = 20\n{SOURCES[kind]}\n{source}".strip().split("\n"))
    sensors = "".join(f'{name} = {{ port = "{ports}/{name}" }}\n' for name in ("sounder", "winch", "heading", "ranges"))
    sensors += (
        f'altimeter = {{ port = "{ports}/altimeter", {altimeter or ALTIMETERS[kind]} }}\n' if kind in ALTIMETERS else ""
    )
    firing = firing if "hold_address" in firing else f'hold_address = "127.0.0.1:0"\n{firing}'
    root.mkdir(exist_ok=True)
    (root / "cruise.toml").write_text(
        f'version = 1\nname = "Test"\n[gps]\nport = "{ports}/gps"\npps = "{ports}/pps"\n[sensors]\n{sensors}'
        f'[firing]\nport = "{ports}/firing-box"\ntrigger = "{trigger}"\n{firing}\n[source]\nkind = "{kind}"\n'
        + "".join(f"{name} = {value}\n" for name, value in settings.items())
    )
    (root / "stations.csv").write_text(
        "station,latitude,longitude,depth_m,sigma_xy_m\nOBH1,{},{},2500,3\n".format(*place(0, -1000))
    )
    return load_cruise(root)


class Network(Device):
    def __init__(self):
        super().__init__()
        self.waiting = self.answers = b""

    def advance(self, true_ns):
        data = self.waiting
        self.waiting = b""
        return data

    def receive(self, data, true_ns):
        self.answers += data


class Killed(BaseException):
    pass


class Deck:
    """`height_m` is the source's, and `range_m` its acoustic range to the recorder, if that is heard."""

    def __init__(self, root, kind, trigger="gate", start="2027-03-10T14:00:00.03", leap_ns=None, **settings):
        self.cruise = write_cruise(root, kind, trigger, **settings)
        self.kind = kind
        self.link = VirtualLink(parse_time(start), 987_654_321)
        self.box = FiringBox(release_s=2)
        self.network = Network()
        self.height_m = 0.0 if kind == "lowered" else 8.0
        self.wire_short_m = 0.0
        self.range_m = None
        self.ship_m = lambda _: (0, 0)
        self.heading_deg = 0.0
        self.disk_full = False
        self.disk_stall_s = 0
        self.before_write = lambda kind: None
        self.after_write = lambda kind: None
        self.water_m = 2500
        altimeter = gear.pinger(lambda _: self.height_m + 50, lambda _: self.water_m)
        devices = {
            "pps": Pps(lambda time_ns: time_ns + self.link.host_error_ns),
            "gps": GpsReceiver(lambda time_ns: place(*self.ship_m(time_ns)), leap_ns),
            "firing-box": self.box,
            "altimeter": altimeter if kind == "lowered" else gear.altimeter(lambda _: self.height_m + 30.5, 58),
            "sounder": gear.echo_sounder(lambda _: self.water_m),
            "winch": gear.winch(lambda _: self.water_m - self.height_m - self.wire_short_m),
            "heading": gear.gyro(lambda _: self.heading_deg),
            "ranges": gear.acoustic_ranges(lambda _: {"OBH1": self.range_m} if self.range_m else {}),
            "hold": self.network,
        }
        self.cables = {name: Cable(device, seed) for seed, (name, device) in enumerate(devices.items())}
        self.restart()

    def restart(self, dry_run=False):
        """Without closing, as after a kill."""
        self.controller = make_controller(self.cruise, Gps(), self.link.now, dry_run)
        journal = Journal(self.controller.ledger._journal.path)

        def append(time_ns, kind, **fields):
            self.before_write(kind)
            if self.disk_full:
                raise OSError(errno.ENOSPC, "No space left on device")
            journal.append(time_ns, kind, **fields)
            self.link.true_ns += to_ns(self.disk_stall_s)
            self.after_write(kind)

        self.controller.ledger._journal.append = append
        self.link.connect(self.controller, self.cables)

    def run(self, seconds, until=None):
        self.link.run(self.controller, self.cables, seconds, 0.125, lambda: self.controller.state is until)
        return self

    def arm(self, wait_s=8):
        self.run(wait_s)
        assert self.controller.arm(self.link.now) == ""
        return self

    def until(self, name):
        assert self.run(60, State[name]).controller.state is State[name]
        return self

    def fail(self, device, kind, seconds=1e6):
        self.cables[device].fail(kind, self.link.true_ns, seconds)

    def commands(self):
        """Those that could lead to a shot."""
        return [(ns, command) for ns, command in self.box.commands if not isinstance(command, wire.Beat | wire.Close)]

    def entries(self, *kinds):
        return [entry for entry in read_journal(self.cruise.shot_journal)[0] if entry.kind in kinds]

    def seconds(self, time_ns):
        return (time_ns - self.link.true_ns) / SECOND
