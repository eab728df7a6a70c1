"""A one-instrument cruise, a recorder on virtual time, and a check of its archive by ObsPy."""

from itertools import pairwise

import numpy as np
import obspy

from instrument._recording._recorder import DIGITIZER_PORT, Recorder
from obsdeck.basics._time import parse_time
from obsdeck.cruise._cruise import load_cruise
from obsdeck.journals._journal import read_journal
from sim import expected_counts
from sim.devices._bench import make_digitizer
from sim.devices._cable import Cable
from sim.devices._device import VirtualLink

START_NS = parse_time("2027-03-10T23:59:30")
RATES_HZ = {"board": (1200, 1200, 600, 600), "earthdata": (500,) * 4, "gcf": (500, 500, 100, 100)}
SENSORS = ['sensor = "hydrophone"', *(f'sensor = "geophone", component = "{name}"' for name in "Z12")]


def write_cruise(root, driver="board", port="none", rates_hz=None, extra="", gps=None, head=""):
    rates_hz = rates_hz or RATES_HZ[driver]
    channels = ", ".join(
        f"{{ {sensor}, rate_hz = {rate_hz} }}" for sensor, rate_hz in zip(SENSORS, rates_hz, strict=False)
    )
    receiver = f'[gps]\nport = "{gps[0]}"\npps = "{gps[1]}"\n' if gps else ""
    root.mkdir(exist_ok=True)
    (root / "cruise.toml").write_text(
        f'version = 1\nname = "Test"\n{head}\n{receiver}[instruments.OBS01]\ndriver = "{driver}"\nport = "{port}"\n'
        f"baud = 230400\nrate_hz = {rates_hz[0]}\nchannels = [{channels}]\n{extra}\n"
    )
    return load_cruise(root)


def traces(folder, exact=True):
    """Each channel's gapless runs. Every sample must be the one that the digitizer took at its time."""
    runs = {}
    for channel, code in enumerate(["DH", "HZ", "H1", "H2"]):
        if any(folder.glob(f"*/*/*/?{code}.D/[!.]*")):
            stream = obspy.read(folder / f"*/*/*/?{code}.D/[!.]*")
            assert all(gap[6] > -1e-4 for gap in stream.get_gaps()), "samples are in the archive twice"
            runs[channel] = stream.merge(-1).sort()
            for trace in runs[channel] if exact else ():
                stats = trace.stats
                assert np.array_equal(
                    trace.data, expected_counts(channel, round(stats.sampling_rate), stats.starttime.ns, stats.npts)
                )
    return runs


def journal(cruise, kind):
    return [entry.fields for entry in read_journal(cruise.folder("OBS01").journal)[0] if entry.kind == kind]


def assert_gaps_are_reported(cruise, runs):
    found = [
        (first.id, round((second.stats.starttime - first.stats.endtime) * first.stats.sampling_rate) - 1)
        for stream in runs.values()
        for first, second in pairwise(stream)
    ]
    assert sorted(found) == sorted((gap["stream"], gap["samples"]) for gap in journal(cruise, "gap"))


class Rig:
    def __init__(self, root, driver="board", device=None, seed=0, start_ns=START_NS, **settings):
        self.cruise = write_cruise(root, driver, **settings)
        self.link = VirtualLink(start_ns)
        self.folder = self.cruise.folder("OBS01")
        rates_hz = self.cruise.settings.instruments["OBS01"].channel_rates()
        self.cable = Cable(device or make_digitizer(driver, start_ns, rates_hz), seed)
        self.step_s = 0.025 if driver == "gcf" else 0.125
        self.restart()

    def restart(self):
        """Without closing, as after a kill."""
        self.recorder = Recorder(self.cruise, "OBS01", self.link.now)
        self.link.connect(self.recorder, {DIGITIZER_PORT: self.cable})

    def run(self, seconds, fault=None):
        if fault:
            self.cable.fail(fault, self.link.true_ns, seconds)
        self.link.run(self.recorder, {DIGITIZER_PORT: self.cable}, seconds, self.step_s)

    def finish(self, exact=True):
        assert self.recorder.close(self.link.now)
        runs = traces(self.folder.archive, exact)
        assert_gaps_are_reported(self.cruise, runs)
        return runs
