"""A small pool cruise, made with straight rays in uniform water over a uniform crust, and its paperwork."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
import pyproj

from testbeds.tables import by

GEOD = pyproj.Geod(ellps="WGS84")
START = datetime(2025, 3, 14, 23, 0, tzinfo=UTC)
RATE_HZ, WATER_M_S, CRUST_M_S, SOURCE_M, INTERVAL_S, LINE_S = 100, 1490.0, 4500.0, 8.0, 20.0, 900.0
SHOTS_A_LINE = 31


def placed(east_m, north_m):
    longitude, latitude, _ = GEOD.fwd(-33.9, 36.2, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m))
    return latitude, longitude


def at(seconds):
    return START + timedelta(seconds=float(seconds))


@dataclass
class Visit:
    """Times are seconds from the first shot. The clock is set at `start_s`, and is `skew_s` ahead at `end_s`."""

    station: str
    site: str
    serial: str
    east_m: float
    north_m: float
    depth_m: float
    start_s: float
    end_s: float
    skew_s: float

    def ahead_s(self, time_s):
        return self.skew_s * (time_s - self.start_s) / (self.end_s - self.start_s)

    @property
    def dropped(self):
        return placed(self.east_m + 90, self.north_m - 60)


# Eight lines cross the sites. N3 is moved from C to D half way through, and N5 then takes its place at C.
HALF_S = 4 * LINE_S - 100
VISITS = (
    Visit("A", "A", "N1", -700, -600, 1000, -40_000, 50_000, 0.19),
    Visit("B", "B", "N2", 800, -500, 1040, -30_000, 60_000, -0.23),
    Visit("C", "C", "N3", -600, 700, 980, -35_000, HALF_S - 30, 0.06),
    Visit("D", "D", "N3", 700, 600, 1010, HALF_S + 30, 45_000, -0.15),
    Visit("E", "E", "N4", 0, 0, 1020, -20_000, 40_000, 0.21),
    Visit("C_2", "C", "N5", -500, 620, 985, HALF_S + 10, 55_000, 0.3),
)


def shots():
    """Rows of line, number on the line, seconds from the first, east, north and the ship's heading."""
    rows = []
    for line in range(8):
        heading = (90, 0, 270, 180)[line % 4]
        ahead = np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading))])
        aside_m = (-900, -1000, 300, 200, 1000, 900, -200, -400)[line] * np.abs(ahead[::-1])
        for number in range(SHOTS_A_LINE):
            east_m, north_m = aside_m + 200 * (number - SHOTS_A_LINE // 2) * ahead
            time_s = line * LINE_S + number * INTERVAL_S + 0.37 * (number * 7 % 5)
            rows.append((f"L{line + 1}", 101 + number, time_s, east_m, north_m, heading))
    return rows


def _recording(visit, channel, random):
    first_s, last_s = max(visit.start_s, -60), min(visit.end_s, 8 * LINE_S)
    samples = random.normal(0, 20, int((last_s - first_s) * RATE_HZ))
    height_m, critical = visit.depth_m - SOURCE_M, np.arcsin(WATER_M_S / CRUST_M_S)
    for _, _, time_s, east_m, north_m, _ in shots():
        range_m = np.hypot(east_m - visit.east_m, north_m - visit.north_m)
        arrivals = [(np.hypot(range_m, height_m) / WATER_M_S, 20_000, 16)]
        if range_m > 2 * height_m * np.tan(critical):
            arrivals.append((range_m / CRUST_M_S + height_m * np.cos(critical) / WATER_M_S, 1500, 10))
        for travel_s, size, frequency_hz in arrivals if first_s < time_s < last_s - 10 else ():
            onset_s = time_s + travel_s + visit.ahead_s(time_s) - first_s
            rows = int(onset_s * RATE_HZ) + np.arange(RATE_HZ)
            cycles = (rows / RATE_HZ - onset_s).clip(0) * frequency_hz
            samples[rows] += size * np.sin(2 * np.pi * cycles) * np.exp(-1.5 * cycles)
    header = {"network": "XX", "station": visit.serial, "channel": channel, "sampling_rate": RATE_HZ}
    return obspy.Trace(samples.round().astype(np.int32), header | {"starttime": obspy.UTCDateTime(at(first_s))})


def write_recordings(folder):
    random = np.random.default_rng(5)
    for number, visit in enumerate(VISITS):
        traces = [_recording(visit, channel, random) for channel in ("EDH", "EHZ")]
        if visit.serial == "N2":
            traces[0].data = random.integers(-1, 2, len(traces[0])).astype(np.int32)
        (folder / visit.serial).mkdir(parents=True, exist_ok=True)
        obspy.Stream(traces).write(folder / visit.serial / f"data{number}", "MSEED")


def write_sheet(path, skew_heading="Skew OBS minus GPS (ms)", factor=1000, changed=None):
    """`changed` gives, by station, what stands in place of its skew."""
    lines = [f"Site,Serial,Drop lat,Drop lon,Depth (m),Sync time,Skew time,{skew_heading}"]
    for visit in VISITS:
        skew = (changed or {}).get(visit.station, f"{factor * visit.skew_s:g}")
        times = f"{at(visit.start_s):%Y-%m-%d %H:%M:%S},{at(visit.end_s):%Y-%m-%d %H:%M:%S}"
        lines.append(f"{visit.site},{visit.serial},{visit.dropped[0]:.6f},{visit.dropped[1]:.6f},1000,{times},{skew}")
    path.write_text("\n".join(lines) + "\n")


def write_logs(folder, layback_m=0.0, delay_s=0.0):
    """One for each line, with numbers that restart. With a layback, the positions are the ship's."""
    folder.mkdir(parents=True, exist_ok=True)
    whose = "Ship " * bool(layback_m)
    for line in dict.fromkeys(row[0] for row in shots()):
        lines = [f"SP;Date;Time;{whose}Lat;{whose}Lon"]
        for _, number, time_s, east_m, north_m, heading in (row for row in shots() if row[0] == line):
            ahead_m = layback_m * np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading))])
            latitude, longitude = placed(east_m + ahead_m[0], north_m + ahead_m[1])
            lines.append(f"{number};{at(time_s - delay_s):%d.%m.%Y;%H:%M:%S.%f};{latitude:.7f};{longitude:.7f}")
        (folder / f"{line}.txt").write_text("\n".join(lines) + "\n")


def errors_m(cruise):
    """By station: across, and in depth."""
    found = by(cruise / "results/stations.csv", "station")
    errors = {}
    for visit in (visit for visit in VISITS if visit.station in found):
        row, (latitude, longitude) = found[visit.station], placed(visit.east_m, visit.north_m)
        across_m = GEOD.inv(float(row["longitude"]), float(row["latitude"]), longitude, latitude)[2]
        errors[visit.station] = across_m, float(row["depth_m"]) - visit.depth_m
    return errors
