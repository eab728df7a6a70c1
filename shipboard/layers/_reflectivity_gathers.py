"""Writes reflectivity synthetics as gathers, and compares their first arrivals' amplitudes with the data's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck.archive._channels import band_code
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.experiment._gather import Gather, Headers
from shipboard.formats.traces._segy_writer import write_segy
from shipboard.forward._elastic import ElasticProfile
from shipboard.forward._reflectivity import Wavefield
from shipboard.forward._spread import Spread
from shipboard.gathers._windows import peaks
from shipboard.jobs._gather_inputs import panel_of
from shipboard.jobs._output import Output, file_name
from shipboard.layers._reflectivity_figure import draw_synthetics

# The window in which a first arrival's amplitude is measured, in periods of the source's upper corner.
_PERIODS_BEFORE = 2
_PERIODS_AFTER = 12
_PERIODS_BEFORE_WATER_WAVE = 1  # it ends at least this long before the water wave
_FEWEST_PERIODS_AFTER = 2  # and gives no amplitude if that leaves less than this


@dataclass(frozen=True)
class Modelling:
    """What the synthetics were computed for."""

    crust: ElasticProfile
    spread: Spread
    water_m_s: float
    band_hz: Sequence[float]  # the corners of the source's spectrum
    rate_hz: float
    start_s: float  # of the first sample, after the shot


def add_noise(waves: Wavefield, share: float, modelling: Modelling) -> None:
    """Add seeded white noise to each component in place, with a sigma of `share` times its weakest first arrival."""
    first_s, _ = modelling.spread.first_breaks(modelling.crust, modelling.water_m_s)
    window_ends = (first_s - modelling.start_s + _PERIODS_AFTER / modelling.band_hz[1]) * modelling.rate_hz
    random = np.random.default_rng(0)
    for samples in (waves.pressure, waves.vertical, waves.radial):
        in_window = np.arange(samples.shape[1]) < window_ends[:, None]
        first_peaks = np.abs(samples * in_window).max(axis=1)
        weakest = min(first_peaks[first_peaks > 0], default=0)
        samples += random.normal(0, share * weakest, samples.shape)


def headers_as_modelled(headers: Headers, modelling: Modelling) -> Headers:
    """The headers with the depths and the start time of the synthetics, and with nothing missing or clipped."""
    spread = modelling.spread
    zeros = np.zeros(len(headers))
    return replace(
        headers,
        source=np.column_stack([headers.source[:, :2], spread.depth_m - spread.source_m]),
        receiver=np.column_stack([headers.receiver[:, :2], spread.depth_m - spread.receiver_m]),
        start_s=zeros + modelling.start_s,
        missing_samples=zeros,
        clipped_samples=zeros,
    )


def write_geometry(folder: Path, headers: Headers, spread: Spread, geographic: bool) -> None:
    """Write stations.csv and shots.csv, so that the synthetics can be processed as data are."""
    for kind, names, positions in (
        ("station", headers.station, headers.receiver),
        ("shot", headers.shot, headers.source),
    ):
        _, first_rows = np.unique(names, return_index=True)
        rows = np.sort(first_rows)
        east, north, depth_m = positions[rows].T
        place = {"latitude": north, "longitude": east} if geographic else {"x_m": east, "y_m": north}
        table = {kind: names[rows], **place, "depth_m": depth_m}
        if kind == "shot":
            table["altitude_m"] = spread.source_m[rows]
        write_table(folder / f"{kind}s.csv", table)


def write_gathers(
    result: Output, waves: Wavefield, headers: Headers, geographic: bool, data: Gather | None, modelling: Modelling
) -> None:
    """Write each station's three gathers and its figure, and amplitudes.csv for all of them."""
    components = {"DH": waves.pressure, "HZ": waves.vertical, "HR": waves.radial}
    compared_code = _component_like(data)
    tables = []
    for station in dict.fromkeys(headers.station):
        rows = np.flatnonzero(headers.station == station)
        for code, samples in components.items():
            channel = band_code(modelling.rate_hz, False) + code
            gather = Gather(samples[rows], 1 / modelling.rate_hz, headers.take(rows), channel, geographic)
            write_segy(result.folder / f"{file_name(station)}.{channel}.segy", gather)
            if code == compared_code:
                station_data = None if data is None else data.take(rows)
                of_station = replace(modelling, spread=modelling.spread.take(rows))
                tables.append(_compare(result, gather, station_data, of_station))

    table = {name: np.concatenate([part[name] for part in tables]) for name in tables[0]}
    for name in ("amplitude", "data_amplitude"):
        if name in table:
            with np.errstate(divide="ignore"):
                table[f"{name}_db"] = 20 * np.log10(table.pop(name))
    write_table(result.folder / "amplitudes.csv", table)


def _component_like(data: Gather | None) -> str:
    """The code of the synthetic component to compare with these data: pressure, unless they are of ground motion."""
    if data is None or data.is_pressure or not data.channel:
        return "DH"
    return "HR" if data.is_horizontal else "HZ"


def _compare(result: Output, synthetic: Gather, data: Gather | None, modelling: Modelling) -> dict[str, Array]:
    """Draw one station's figure, and return its first arrivals' amplitudes. The data's are scaled to the others."""
    spread = modelling.spread
    high_hz = modelling.band_hz[1]
    first_s, _ = spread.first_breaks(modelling.crust, modelling.water_m_s)
    water_s = spread.water_wave_s(modelling.water_m_s)
    from_s = first_s - _PERIODS_BEFORE / high_hz
    to_s = np.minimum(first_s + _PERIODS_AFTER / high_hz, water_s - _PERIODS_BEFORE_WATER_WAVE / high_hz)
    long_enough = to_s > first_s + _FEWEST_PERIODS_AFTER / high_hz
    amplitude = np.where(long_enough, peaks(synthetic, from_s, to_s), np.nan)
    table = {
        "station": synthetic.headers.station,
        "shot": synthetic.headers.shot,
        "range_m": spread.range_m,
        "amplitude": amplitude,
    }
    panels = {"Synthetic": panel_of([synthetic])}

    if data is not None:
        data_amplitude = peaks(data, from_s, to_s)
        in_both = (data_amplitude > 0) & (amplitude > 0)
        if in_both.any():
            log_ratio = np.log(data_amplitude[in_both] / amplitude[in_both])
            log_scale = np.median(log_ratio)
            data_amplitude /= np.exp(log_scale)
            result.summary["amplitude_misfit_db"] = 20 / np.log(10) * np.sqrt(np.mean((log_ratio - log_scale) ** 2))
        table["data_amplitude"] = data_amplitude
        panels["Data"] = panel_of([data])

    station = synthetic.headers.station[0]
    path = result.figure(result.free_name(station, ".png"))
    title = f"{station} {synthetic.channel}"
    draw_synthetics(path, title, panels, modelling.crust, first_s, water_s, modelling.band_hz, table)
    return table
