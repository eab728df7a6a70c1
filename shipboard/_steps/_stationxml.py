"""`obsdeck stationxml`."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, as_given
from obsdeck._channels import StreamId, is_health, stream_ids
from obsdeck._cruise import Channel, Cruise, is_deck_sheet, load_cruise
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._recordings import Recording, index_recordings
from obsdeck._table import read_table
from obsdeck._text import read_text
from obsdeck._time import DAY, SECOND
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import Sites
from shipboard._steps._clock import load_clocks
from shipboard._steps._output import Summary, output
from shipboard.formats._geometry import read_stations
from shipboard.formats._stationxml import ChannelFacts, StationFacts, write_stationxml
from shipboard.gathers._deployed import by_deployment
from shipboard.quicklook._inputs import recalled

_ON_DECK_NS = DAY  # between a sync and the launch
_MARGIN_NS = 60 * SECOND  # so that the dates cover the data both before and after clock correction


def _channels(cruise: Cruise, recordings: list[Recording], span_ns: tuple[int, int]) -> list[ChannelFacts]:
    """Those that were recorded during one deployment, with the sensor and response that the cruise file gives them."""
    by_stream = defaultdict(list)
    for recording in recordings:
        if not is_health(recording.stream):
            by_stream[recording.stream, round(recording.rate_hz, 2)].append(recording)
    channels = []
    for (stream, _), held in sorted(by_stream.items()):
        described: dict[StreamId, Channel] = {}
        if settings := cruise.settings.instruments.get(stream.station):
            streams = stream_ids(cruise.settings.network, stream.station, settings.channels, settings.channel_rates())
            described = dict(zip(streams, settings.channels, strict=True))
        start_ns = max(min(recording.start_ns for recording in held) - _MARGIN_NS, span_ns[0])
        end_ns = min(max(recording.end_ns for recording in held) + _MARGIN_NS, span_ns[1])
        channels.append(ChannelFacts(stream, held[0].rate_hz, start_ns, end_ns, described.get(stream)))
    return channels


def _azimuths(path: Path | None) -> dict[str, dict[str, tuple[float, float]]]:
    if path is None:
        return {}
    table = read_table(path, "station")
    columns = (table.numbers(name) for name in ("azimuth_1_deg", "azimuth_2_deg", "sigma_deg"))
    return {
        name: {"1": (one, sigma), "2": (two, sigma)}
        for name, one, two, sigma in zip(table.texts("station"), *columns, strict=True)
    }


def _sigmas_m(tables: list[Path], stations: Sites) -> Array:
    """East and north, which differ in a table from a relocation."""
    if len(tables) > 1 or "sigma_x_m" not in read_text(tables[0]):
        return stations.sigma[:, :2]
    table = read_table(tables[0], "station")
    return np.column_stack([table.numbers("sigma_x_m", 0.0), table.numbers("sigma_y_m", 0.0)])


def stationxml(
    cruise: PathLike, *, out: PathLike, stations: PathLike | None = None, orientations: PathLike | None = None
) -> Summary:
    """Write a cruise's StationXML: each deployment's position, recorded channels and clock history, with the responses
    that cruise.toml gives.

    `stations` and `orientations` default to the tables in the cruise's results; failing that, to its drop positions.
    """
    loaded, out = load_cruise(Path(cruise)), Path(out)
    if out.is_dir():
        raise InputError("is a folder; --out names the StationXML file", out)
    given = recalled(loaded)
    best, oriented = loaded.root / "results" / "stations.csv", loaded.root / "results" / "orientations.csv"
    tables = [Path(stations)] if stations else [best] if best.exists() else loaded.station_tables or [loaded.stations]
    azimuths_path = Path(orientations) if orientations else oriented if oriented.exists() else None
    frame, sites = read_stations(tables)
    azimuths = _azimuths(azimuths_path)
    if frame.origin is None:
        raise InputError("gives x_m and y_m, but StationXML needs latitude and longitude", tables[0])
    sigma_m = _sigmas_m(tables, sites)
    inputs = {"cruise": loaded.file, "stations": as_given(tables), "orientations": azimuths_path}
    with output("stationxml", out.parent, inputs, {}, f"{out.stem}.summary.json") as result:
        recordings = index_recordings(files_in(given.archives()))
        recorded = by_deployment(recordings, sites, [])
        codes = {recording.stream.station for recording in recordings}
        sheets = list(filter(is_deck_sheet, files_in(loaded.handed("deployments"))))
        sync = given.sync() if "clock" in given.stages.summaries else given.clock_files() + sheets
        clocks = load_clocks(sync, given.leap_days, stations=sites, codes=codes)
        result.warnings += clocks.warnings
        facts = []
        for row, (longitude, latitude) in enumerate(frame.from_metres(sites.state[:, :2])):
            name, held = sites.names[row], recorded.get(row, [])
            code = "".join(filter(str.isalnum, sites.site[row] or name)).upper()
            span_ns = int(sites.start_ns[row]), int(sites.end_ns[row])
            instrument = held[0].stream.station if held else sites.instrument[row]
            drifts = [
                drift
                for drift in clocks.of(instrument or code)
                if drift.reference_ns[0] <= span_ns[1]
                and drift.reference_ns[-1] >= span_ns[0] - _ON_DECK_NS * (len(drift.reference_ns) == 1)
            ]
            place = (longitude, latitude, sites.state[row, 2]), (sigma_m[row, 0], sigma_m[row, 1], sites.sigma[row, 2])
            facts.append(
                StationFacts(code, *place, _channels(loaded, held, span_ns), drifts, instrument, azimuths.get(name, {}))
            )
        write_stationxml(result.folder / out.name, loaded.settings.network, loaded.settings.name, facts)
        if unplaced := sorted(
            name for name in codes | loaded.settings.instruments.keys() if not len(sites.recorded_as(name))
        ):
            result.warnings.append(
                f"Left out of the StationXML, because {listed(tables)} lacks them: {listed(unplaced)}."
            )
        channels = [channel for station in facts for channel in station.channels]
        responses = sum(bool(channel.settings and channel.settings.sensitivity) for channel in channels)
        result.summary |= {"stations": len(facts), "channels": len(channels), "responses": responses}
    return result.summary
