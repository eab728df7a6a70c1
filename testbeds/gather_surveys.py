"""A small survey as SEG-Y gathers, over sediment whose thickness varies, with its true first breaks."""

from dataclasses import replace

import numpy as np

from shipboard.formats.traces._segy_writer import write_segy
from testbeds import records

RATE_HZ = 100
SAMPLES = 1500
DEPTH_M = 1000.0
SHOTS_X_M = np.arange(0, 24_001, 100.0)
STATIONS_X_M = np.arange(2000, 22_001, 4000.0)


def _delay_s(x_m):
    """The delay time of the sediment under a place."""
    return 0.25 + 0.06 * np.sin(x_m / 2500)


def write_line(folder, random, hidden_station=None, noise_station=None):
    """Writes a gather for each station, and returns the true first breaks by shot and station.

    The first break fades into the noise with range. At `hidden_station` only its multiple shows to the east, from
    the water wave's crossing on. `noise_station` has water waves and no first break.
    """
    folder.mkdir(parents=True, exist_ok=True)
    truth_s = {}
    for number, station_x_m in enumerate(STATIONS_X_M):
        name = f"S{number}"
        offset_m = SHOTS_X_M - station_x_m
        range_m = np.abs(offset_m)
        water_s = np.hypot(range_m, DEPTH_M) / 1490
        first_s = 0.64 + range_m / 5500 + _delay_s(SHOTS_X_M) + _delay_s(station_x_m)
        size = 12 * np.exp(-range_m / 4000) * (name != noise_station) * (first_s < water_s)
        lag_s = 1.3 * (offset_m > 0) * (name == hidden_station)
        samples = size[:, None] * records.wavelets(first_s + lag_s, RATE_HZ, SAMPLES, 9, 0.1)
        samples += 200 * records.wavelets(water_s, RATE_HZ, SAMPLES, 14) + random.normal(size=samples.shape)
        gather = records.gather_of(samples, RATE_HZ, offset_m, DEPTH_M, 9.0, "HDH", name)
        shift_m = np.array([station_x_m, 0, 0])
        headers = replace(
            gather.headers, source=gather.headers.source + shift_m, receiver=gather.headers.receiver + shift_m
        )
        write_segy(folder / f"{name}.segy", replace(gather, headers=headers))
        truth_s |= {(shot, name): time_s for shot, time_s in zip(headers.shot, first_s, strict=True)}
    return truth_s
