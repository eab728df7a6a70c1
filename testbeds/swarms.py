"""The grid scenario's earthquakes and shots, written straight to miniSEED, and scores against their truth."""

import numpy as np
import obspy
import pyproj

from obsdeck.basics._time import SECOND, format_time, parse_time
from sim.devices._signal import Oscillator
from sim.world._operations import Fired
from sim.world._scenarios import make_operation
from testbeds.tables import column, rows, write_csv

START_NS = parse_time("2027-03-10T00:00:00")
CHANNELS = {"EDH": 128, "EHZ": 128, "SH1": 64, "SH2": 64}


def placed(world, points_m):
    latitude, longitude = np.array([world.ocean.latitude_longitude(own[:2]) for own in points_m]).T
    return {"latitude": latitude, "longitude": longitude, "depth_m": np.array(points_m)[:, 2]}


class Swarm:
    def __init__(self, folder, seed=1, seconds=3200, count=40, shot_every_s=77):
        self.folder = folder
        self.operation = make_operation("grid", seed, START_NS)
        self.seconds = seconds
        operation = self.operation
        self.world = self.operation.world
        track_s = operation.duration_s
        operation.duration_s = seconds - 30
        operation.add_quakes(count)
        for number, time_s in enumerate(np.arange(30, seconds, shot_every_s)):
            source_m = operation.source_m(time_s / seconds * track_s)
            operation.fired.append(Fired(number, START_NS + int(time_s) * SECOND, source_m, 0))
            operation._times_ns.append(operation.fired[-1].true_ns)
        self.quakes = operation.quakes
        times = [format_time(shot.true_ns) for shot in operation.fired]
        self.stations = write_csv(
            folder / "stations.csv", station=self.world.names, **placed(self.world, self.world.stations_m)
        )
        sources = placed(self.world, [shot.source_m for shot in operation.fired])
        self.shots = write_csv(folder / "shots.csv", shot=range(len(times)), time=times, **sources)
        depth_m, vp_m_s = (np.insert(own, 1, own[1]) for own in self.world.crust.mean_profile())
        self.profile = write_csv(
            folder / "true.csv", depth_m=depth_m, vp_m_s=vp_m_s, vs_m_s=vp_m_s / [2.9, 2.9, 1.8, 1.8, 1.8, 1.8]
        )
        self.times_s = np.array(
            [[np.add(own.times_s(self.world, k), own.time_s) for k in range(15)] for own in self.quakes]
        )

    def record(self, channels=CHANNELS):
        (archive := self.folder / "archive").mkdir()
        for station, name in enumerate(self.world.names):
            sensor = self.operation.seismometer(station)
            clock = Oscillator(0, 0)
            for channel, (code, rate_hz) in enumerate(channels.items()):
                firsts = range(
                    START_NS // SECOND * rate_hz, (START_NS // SECOND + self.seconds) * rate_hz, 64 * rate_hz
                )
                counts = np.concatenate([sensor(channel, rate_hz, first, 64 * rate_hz, clock) for first in firsts])
                header = {"station": name, "channel": code, "sampling_rate": rate_hz, "starttime": START_NS / SECOND}
                obspy.Trace(counts.astype(np.int32), header).write(archive / f"{name}.{code}", "MSEED")
        return archive

    def picks(self, random, sigmas_s=(0.015, 0.03), wrong=0.0):
        """Made from the true times. A share of them is `wrong` by up to 2 s."""
        event, station, shear = np.indices(self.times_s.shape).reshape(3, -1)
        sigma_s = np.take(sigmas_s, shear)
        time_s = (
            self.times_s.ravel()
            + random.normal(0, sigma_s)
            + random.uniform(-2, 2, len(shear)) * (random.random(len(shear)) < wrong)
        )
        names = {"event": event, "station": np.take(self.world.names, station), "phase": np.take(["P", "S"], shear)}
        return write_csv(
            self.folder / "picks.csv",
            **names,
            time=[format_time(START_NS + round(own * SECOND)) for own in time_s],
            sigma_s=sigma_s,
        )

    def clear(self):
        """Events whose P wave is over five times the RMS of what it meets, shots included, on four verticals."""
        ratios = np.zeros(self.times_s.shape[:2])
        for k, name in enumerate(self.world.names):
            trace = obspy.read(self.folder / f"archive/{name}.EHZ")[0].filter("highpass", freq=1.0)
            for n, quake in enumerate(self.quakes):
                at, peak = int(self.times_s[n, k, 0] * 128), 0.7 * quake.p_counts(self.world, k)  # the wavelet's peak
                ratios[n, k] = peak / max(trace.data[at - 128 : at].std(), trace.data[at : at + 64].std() - peak)
        return (ratios > 5).sum(axis=1) >= 4

    def matched(self, table, true_s):
        """The true event of each row, or -1."""
        apart_s = np.abs(np.array([(parse_time(row["time"]) - START_NS) / SECOND for row in table])[:, None] - true_s)
        return np.where(apart_s.min(axis=1) < 1, apart_s.argmin(axis=1), -1)

    def errors_m(self, events):
        """Across and in depth, and the rows, of events that were inside the network."""
        table = rows(events)
        half_m = np.ptp(self.world.stations_m[:, :2], axis=0) / 2
        which = self.matched(table, [own.time_s for own in self.quakes])
        kept = [k for k, own in enumerate(which) if own >= 0 and (np.abs(self.quakes[own].source_m[:2]) < half_m).all()]
        table = [table[k] for k in kept]
        true = placed(self.world, [self.quakes[which[k]].source_m for k in kept])
        across_m = pyproj.Geod(ellps="WGS84").inv(
            column(table, "longitude"), column(table, "latitude"), true["longitude"], true["latitude"]
        )[2]
        return across_m, column(table, "depth_m") - true["depth_m"], table
