"""Detection and location: speed, memory, and scores on simulated swarms. Arguments: any of scan, locate and scores.

The scan's peer is ObsPy's reading, filtering and coincidence trigger, which picks nothing. The location's is SciPy's
robust least squares on the same tables of times, from one start and with no search.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import obspy
from obspy.signal.trigger import coincidence_trigger
from scipy import optimize

import shipboard
from benchmarks.process import apart
from benchmarks.repeats import beside_a_peer, interleaved, seconds, spread
from shipboard.forward._quake_times import profile_tables, travel_s
from shipboard.quakes._location_inputs import LocationInputs
from testbeds.swarms import Swarm
from testbeds.tables import rows

SECONDS = 5760  # a fifteenth of a day


def with_obspy(files):
    stream = obspy.Stream([obspy.read(path)[0] for path in files if path.name[7] != "S"])
    return len(
        coincidence_trigger("recstalta", 3.5, 1, stream.filter("bandpass", freqmin=6, freqmax=30), 8, sta=0.25, lta=8)
    )


def scan(folder):
    """The same 96 minutes are repeated, which gives about twice the paper's rate of events."""
    swarm = Swarm(folder, 1, SECONDS, 12, shot_every_s=SECONDS)
    for path in sorted(swarm.record(dict.fromkeys(("EDH", "EHZ", "SH1", "SH2"), 128)).iterdir()):
        (trace,) = obspy.read(path)
        trace.data = np.tile(trace.data, 15)
        for day in range(3):
            (folder / f"day{day}").mkdir(exist_ok=True)
            trace.write(folder / f"day{day}" / path.name, "MSEED")
            trace.stats.starttime += 86_400
    days = [folder / f"day{day}" for day in range(3)]
    detect = partial(apart, shipboard.detect_quakes, stations=swarm.stations, out=folder / "out")
    runs = interleaved(
        one_day=lambda: detect(days[:1])[:2],
        three_days=lambda: detect(days)[:2],
        peer=lambda: apart(with_obspy, sorted(days[0].iterdir()))[:2],
    )
    for name, (time_s, peak_mb) in ((name, values.T) for name, values in runs.items()):
        print(f"{name}: {spread(time_s, 's')} and {spread(peak_mb, 'MB')}")
    beside_a_peer("one day", runs["one_day"][:, 0], runs["peer"][:, 0], "ObsPy")


def locate(folder):
    swarm = Swarm(folder, 1, 100_000, 1750, shot_every_s=100_000)
    picks = swarm.picks(np.random.default_rng(0), wrong=0.05)
    options = {"stations": swarm.stations, "profile": swarm.profile, "out": folder / "out"}
    setting = LocationInputs.read(picks, swarm.stations)
    tables = profile_tables(setting.speeds(swarm.profile, None), 40_000, 15_000)

    def misfit(state, event):
        offset_m = 1000 * state[:3] - setting.stations_m[event.ray // 2]
        return (event.time_s - state[3] - travel_s(tables, event.ray, offset_m, False)[:, 0]) / event.sigma_s

    events = [setting.readings.take(setting.readings.event == k) for k in range(1750)]

    def with_scipy():
        for event in events:
            optimize.least_squares(misfit, (0, 0, 5, -1), loss="soft_l1", args=(event,))

    runs = interleaved(
        ours=lambda: apart(shipboard.locate_quakes, picks, **options)[:2], peer=partial(seconds, with_scipy)
    )
    time_s, peak_mb = runs["ours"].T
    beside_a_peer(f"1750 events of 30 picks, with files and figure, in {spread(peak_mb, 'MB')}", time_s, runs["peer"])


def scores(folder):
    """On seeds that were not used in developing the detector."""
    for shot_every_s in (77, 6400):
        counts = np.zeros(4, int)
        errors = []
        for seed in range(21, 29):
            case = folder / f"{shot_every_s}-{seed}"
            case.mkdir()
            swarm = Swarm(case, seed, 6400, 100, shot_every_s)
            shipboard.detect_quakes(
                swarm.record(), stations=swarm.stations, shots=swarm.shots, sound_speed=1495, out=case
            )
            which = swarm.matched(rows(case / "detections.csv"), swarm.times_s[:, :, 0].min(axis=1))
            clear = np.flatnonzero(swarm.clear())
            counts += np.isin(clear, which).sum(), len(clear), (which < 0).sum(), len(which)
            ratio = shipboard.invert_quakes(
                case / "picks.csv", stations=swarm.stations, profile=swarm.profile, forced_m=[], out=case / "out"
            )["vp_vs"]
            errors.append(
                [*(np.median(np.abs(each)) for each in swarm.errors_m(case / "out/events.csv")[:2]), abs(ratio - 1.8)]
            )
        print("a shot every {} s: {} of {} clear events found; {} of {} detections false".format(shot_every_s, *counts))
        print(
            "the worst seed's median errors: {:.0f} m across and {:.0f} m in depth; Vp/Vs off by {:.3f}".format(
                *np.max(errors, axis=0)
            )
        )


if __name__ == "__main__":
    for job in (scan, locate, scores):
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                job(Path(scratch))
