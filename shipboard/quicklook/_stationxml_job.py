"""`obsdeck stationxml`: gathers what a cruise knows of each deployment, for the StationXML writer."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from obsdeck.archive._channels import StreamId, is_health, stream_ids
from obsdeck.archive._recordings import Recording, index_recordings
from obsdeck.basics._arguments import PathLike, as_given
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._time import DAY, SECOND
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Channel, Cruise, is_deck_sheet, load_cruise
from obsdeck.tables._table import read_table
from obsdeck.tables._text import read_text
from shipboard.experiment._drift import Drift
from shipboard.experiment._tables import Sites
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.navigation._stationxml import ChannelFacts, StationFacts, write_stationxml
from shipboard.gathers._clock_job import load_clocks
from shipboard.gathers._deployed import by_deployment
from shipboard.jobs._output import Summary, output
from shipboard.quicklook._pipeline import stored_state
from shipboard.quicklook._state import State

_ON_DECK_NS = DAY  # the longest that a lone sync may come before the launch that it belongs to
_MARGIN_NS = 60 * SECOND  # so that the dates cover the data both before and after clock correction


def _channel_settings(cruise: Cruise, stream: StreamId) -> Channel | None:
    """The sensor and response that the cruise file gives a channel, if it describes it."""
    instrument = cruise.settings.instruments.get(stream.station)
    if not instrument:
        return None
    streams = stream_ids(cruise.settings.network, stream.station, instrument.channels, instrument.channel_rates())
    return dict(zip(streams, instrument.channels, strict=True)).get(stream)


def _channels(cruise: Cruise, recordings: list[Recording], launch_ns: int, recovery_ns: int) -> list[ChannelFacts]:
    """The channels in one deployment's recordings, with an entry for each sampling rate."""
    by_stream_and_rate = defaultdict(list)
    for recording in recordings:
        if not is_health(recording.stream):
            by_stream_and_rate[recording.stream, round(recording.rate_hz, 2)].append(recording)
    channels = []
    for (stream, _), alike in sorted(by_stream_and_rate.items()):
        first_ns = min(recording.start_ns for recording in alike)
        last_ns = max(recording.end_ns for recording in alike)
        start_ns = max(first_ns - _MARGIN_NS, launch_ns)
        end_ns = min(last_ns + _MARGIN_NS, recovery_ns)
        channels.append(ChannelFacts(stream, alike[0].rate_hz, start_ns, end_ns, _channel_settings(cruise, stream)))
    return channels


def _drifts_during(drifts: Iterable[Drift], launch_ns: int, recovery_ns: int) -> list[Drift]:
    """The runs of clock comparisons that overlap a deployment, and any lone sync from shortly before it."""
    overlapping = []
    for drift in drifts:
        is_lone_sync = len(drift.reference_ns) == 1
        earliest_ns = launch_ns - _ON_DECK_NS if is_lone_sync else launch_ns
        if drift.reference_ns[0] <= recovery_ns and drift.reference_ns[-1] >= earliest_ns:
            overlapping.append(drift)
    return overlapping


def _azimuths_deg(path: Path | None) -> dict[str, dict[str, tuple[float, float]]]:
    """The azimuth and its sigma, by station and then by horizontal component."""
    if path is None:
        return {}
    table = read_table(path, "station")
    columns = [table.numbers(name) for name in ("azimuth_1_deg", "azimuth_2_deg", "sigma_deg")]
    return {
        station: {"1": (first_deg, sigma_deg), "2": (second_deg, sigma_deg)}
        for station, first_deg, second_deg, sigma_deg in zip(table.texts("station"), *columns, strict=True)
    }


def _horizontal_sigmas_m(tables: list[Path], stations: Sites) -> Array:
    """Each station's sigma east and north. The two differ only in a table from a relocation."""
    if len(tables) > 1 or "sigma_x_m" not in read_text(tables[0]):
        return stations.sigma[:, :2]
    table = read_table(tables[0], "station")
    return np.column_stack([table.numbers("sigma_x_m", 0.0), table.numbers("sigma_y_m", 0.0)])


def _station_tables(cruise: Cruise, stations: PathLike | None) -> list[Path]:
    if stations:
        return [Path(stations)]
    best = cruise.root / "results" / "stations.csv"
    if best.exists():
        return [best]
    return cruise.station_tables or [cruise.stations]


def _orientation_table(cruise: Cruise, orientations: PathLike | None) -> Path | None:
    if orientations:
        return Path(orientations)
    oriented = cruise.root / "results" / "orientations.csv"
    return oriented if oriented.exists() else None


def _clock_files(state: State) -> list[Path]:
    """Those that the last quick look could use or, before any, all of them and the deck sheets."""
    sheets = [path for path in files_in(state.cruise.listed_paths("deployments")) if is_deck_sheet(path)]
    if "clock" in state.results.summaries:
        return state.clock_corrections()
    return state.clock_files() + sheets


def stationxml(
    cruise: PathLike, *, out: PathLike, stations: PathLike | None = None, orientations: PathLike | None = None
) -> Summary:
    """Write a cruise's StationXML: each deployment's position, recorded channels and clock history.

    A channel has a response if cruise.toml gives its sensitivity.

    Parameters
    ----------
    cruise : path
        The folder that holds cruise.toml.
    out : path
        The StationXML file to write. The summary is written beside it, as NAME.summary.json.
    stations : path, optional
        A table of stations, by latitude and longitude. The default is results/stations.csv or, failing that, the
        cruise's drop positions.
    orientations : path, optional
        The horizontals' azimuths in degrees, as `orient` writes them. The default is results/orientations.csv, if
        there is one.

    Returns
    -------
    dict
        The summary. `stations` counts the deployments written, `channels` their channels, and `responses` the channels
        that have a response. `warnings` are about the clocks, and about instruments that the table of stations lacks.
    """
    loaded = load_cruise(Path(cruise))
    out = Path(out)
    if out.is_dir():
        raise InputError("is a folder; --out names the StationXML file", out)
    state = stored_state(loaded)
    tables = _station_tables(loaded, stations)
    orientation_table = _orientation_table(loaded, orientations)
    frame, sites = read_stations(tables)
    azimuths_deg = _azimuths_deg(orientation_table)
    if frame.origin is None:
        raise InputError("gives x_m and y_m, but StationXML needs latitude and longitude", tables[0])
    sigma_m = _horizontal_sigmas_m(tables, sites)

    inputs = {"cruise": loaded.file, "stations": as_given(tables), "orientations": orientation_table}
    with output("stationxml", out.parent, inputs, {}, f"{out.stem}.summary.json") as result:
        all_recordings = index_recordings(files_in(state.archives()))
        recordings_by_row = by_deployment(all_recordings, sites, [])
        recorded_codes = {recording.stream.station for recording in all_recordings}
        clocks = load_clocks(_clock_files(state), state.leap_days(), stations=sites, codes=recorded_codes)
        result.warnings += clocks.warnings

        facts = []
        for row, (longitude, latitude) in enumerate(frame.from_metres(sites.state[:, :2])):
            name = sites.names[row]
            code = "".join(filter(str.isalnum, sites.site[row] or name)).upper()
            recordings = recordings_by_row.get(row, [])
            instrument = recordings[0].stream.station if recordings else sites.instrument[row]
            launch_ns = int(sites.start_ns[row])
            recovery_ns = int(sites.end_ns[row])
            station = StationFacts(
                name=code,
                position=(longitude, latitude, sites.state[row, 2]),
                sigma_m=(sigma_m[row, 0], sigma_m[row, 1], sites.sigma[row, 2]),
                channels=_channels(loaded, recordings, launch_ns, recovery_ns),
                clock=_drifts_during(clocks.of(instrument or code), launch_ns, recovery_ns),
                instrument=instrument,
                azimuths_deg=azimuths_deg.get(name, {}),
            )
            facts.append(station)
        write_stationxml(result.folder / out.name, loaded.settings.network, loaded.settings.name, facts)

        instruments = recorded_codes | loaded.settings.instruments.keys()
        unlisted = sorted(name for name in instruments if not len(sites.recorded_as(name)))
        if unlisted:
            result.warnings.append(
                f"Left out of the StationXML, because {listed(tables)} lacks them: {listed(unlisted)}."
            )
        channels = []
        for station in facts:
            channels += station.channels
        responses = sum(bool(channel.settings and channel.settings.sensitivity) for channel in channels)
        result.summary |= {"stations": len(facts), "channels": len(channels), "responses": responses}
    return result.summary
