"""Made-up gathers whose onsets are known, for tests and benchmarks."""

import numpy as np

from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._tables import NO_TIME


def gather_of(
    samples, rate_hz, offset_m, receiver_m=np.nan, source_m=0.0, channel="", station="S1", start_s=0.0, north_m=0.0
):
    count = len(samples)
    zeros = np.zeros(len(samples), int)
    source = np.column_stack([offset_m, zeros + north_m, zeros + source_m])
    receiver = np.tile([0, 0, receiver_m], (count, 1))
    names = (np.arange(count) + 1).astype(str).astype(object), np.full(count, station, object)
    range_m = np.copysign(np.hypot(offset_m, north_m), offset_m)
    headers = Headers(*names, zeros + start_s, range_m, source, receiver, zeros + NO_TIME, zeros, zeros)
    return Gather(np.asarray(samples, np.float32), 1 / rate_hz, headers, channel)


def headers_of(record, with_geometry=True):
    """The headers of a record from `sim.records`, with no depths."""
    survey = record.survey
    along_m = survey.along_m if with_geometry else np.full(len(survey.along_m), np.nan)
    empty = np.zeros((len(along_m), 0))
    return gather_of(empty, 1, along_m, start_s=record.start_s, north_m=survey.abeam_m).headers


def wavelets(onset_s, rate_hz, length, frequency_hz, emergent=0.0):
    """A decaying sine at each onset, with a peak of 1. `emergent` makes its envelope start from nothing."""
    cycles = np.maximum(np.arange(length) / rate_hz - np.asarray(onset_s)[:, None], 0) * frequency_hz

    def shape(u):
        return np.sin(2 * np.pi * u) * np.exp(-0.9 * u) * (1 - np.exp(-u / emergent) if emergent else 1)

    return shape(cycles) / np.abs(shape(np.linspace(0, 3, 500))).max()


def first_breaks(random, rate_hz, frequency_hz, signal_to_noise, in_line, count=120):
    """A gather, and its onsets. The ratio is of the peak to the noise's RMS."""
    offset_m = np.linspace(50, 300, count) if in_line else random.uniform(50, 300, count)
    onset_s = (
        20 + (offset_m / 20 if in_line else random.uniform(0, 15, count)) + random.uniform(-0.05, 0.05, count)
    ) / frequency_hz
    length = round(60 / frequency_hz * rate_hz)
    samples = signal_to_noise * wavelets(
        onset_s, rate_hz, length, frequency_hz, random.uniform(0.01, 0.15)
    ) + random.normal(size=(count, length))
    return gather_of(samples, rate_hz, offset_m, north_m=0.0 if in_line else random.uniform(-300, 300, count)), onset_s


def airgun(random, count=200, length=2000, rate_hz=200, depth_m=2000.0):
    """An ocean-bottom gather with a head wave, the water wave and its multiple; and their onsets."""
    offset_m = np.linspace(-9000, 9000, count)
    range_m = np.abs(offset_m)
    head_s = np.where(range_m > 700, range_m / 5000 + (depth_m - 9) * np.sqrt(1490.0**-2 - 5000.0**-2), np.inf)
    onsets_s = {
        "P": head_s,
        "W": np.hypot(range_m, depth_m - 9) / 1490,
        "WW": np.hypot(range_m, 3 * depth_m - 9) / 1490,
    }
    samples = random.normal(size=(count, length))
    for phase, size, frequency_hz in (("P", 12, 12), ("W", 300, 20), ("WW", -100, 20)):
        samples += size * wavelets(np.minimum(onsets_s[phase], 1e3), rate_hz, length, frequency_hz)
    return gather_of(samples, rate_hz, offset_m, depth_m, 9.0, "HDH"), onsets_s
