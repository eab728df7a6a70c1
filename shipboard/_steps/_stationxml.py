"""`obsdeck stationxml`."""

from collections import defaultdict
from pathlib import Path

from obsdeck._arguments import PathLike
from obsdeck._channels import StreamId, is_health, stream_ids
from obsdeck._clock_records import read_clock_records
from obsdeck._cruise import Cruise, load_cruise
from obsdeck._errors import InputError
from obsdeck._mseed_headers import scan
from obsdeck._table import read_table
from obsdeck._time import SECOND, from_datetime
from obsdeck._words import listed
from shipboard._steps._output import Summary, output
from shipboard.formats._geometry import read_stations
from shipboard.formats._stationxml import ChannelFacts, StationFacts, write_stationxml

_MARGIN_NS = 60 * SECOND  # so that the dates cover the data both before and after clock correction


def _channels(cruise: Cruise, station: str) -> list[ChannelFacts]:
    """Those of the cruise file, and any others in the archive, with the dates of the archive where it has them."""
    channels: dict[StreamId, ChannelFacts] = {}
    if settings := cruise.settings.instruments.get(station):
        rates_hz = settings.channel_rates()
        start_ns, end_ns = (from_datetime(moment) if moment else None for moment in (settings.start, settings.stop))
        streams = stream_ids(cruise.settings.network, station, settings.channels, rates_hz)
        for stream, rate_hz, channel in zip(streams, rates_hz, settings.channels, strict=True):
            channels[stream] = ChannelFacts(stream, rate_hz, start_ns, end_ns, channel)
    days = defaultdict(list)
    for path in sorted(cruise.folder(station).archive.glob("*/*/*/*.D/[!.]*")):
        days[path.name.rsplit(".", 2)[0]].append(path)
    for paths in days.values():
        first, last = scan(paths[0]), scan(paths[-1])
        if first and last and not is_health(stream := next(iter(first.streams()))):
            dates = int(first.start_ns.min()) - _MARGIN_NS, int(last.end_ns.max()) + _MARGIN_NS
            known = channels.get(stream)
            channels[stream] = ChannelFacts(stream, float(first.rate_hz[0]), *dates, known.settings if known else None)
    return list(channels.values())


def _azimuths(path: Path | None) -> dict[str, dict[str, tuple[float, float]]]:
    if path is None:
        return {}
    table = read_table(path, "station")
    columns = (table.numbers(name) for name in ("azimuth_1_deg", "azimuth_2_deg", "sigma_deg"))
    return {
        name: {"1": (one, sigma), "2": (two, sigma)}
        for name, one, two, sigma in zip(table.texts("station"), *columns, strict=True)
    }


def stationxml(
    cruise: PathLike, *, out: PathLike, stations: PathLike | None = None, orientations: PathLike | None = None
) -> Summary:
    """Write a cruise's StationXML: positions, channels, the responses that cruise.toml gives, and clock histories.

    `stations` and `orientations` default to the tables in the cruise's results; failing that, to its drop positions.
    """
    loaded, out = load_cruise(Path(cruise)), Path(out)
    if out.is_dir():
        raise InputError("is a folder; --out names the StationXML file", out)
    best, oriented = loaded.root / "results" / "stations.csv", loaded.root / "results" / "orientations.csv"
    table = Path(stations) if stations else best if best.exists() else loaded.stations
    azimuths_path = Path(orientations) if orientations else oriented if oriented.exists() else None
    (frame, sites), azimuths = read_stations(table), _azimuths(azimuths_path)
    if frame.origin is None:
        raise InputError("gives x_m and y_m, but StationXML needs latitude and longitude", table)
    sigma_m = (
        read_table(table, "station").numbers("sigma_x_m", -1.0),
        read_table(table, "station").numbers("sigma_y_m", -1.0),
    )
    inputs = {"cruise": loaded.file, "stations": table, "orientations": azimuths_path}
    with output("stationxml", out.parent, inputs, {}, f"{out.stem}.summary.json") as result:
        facts = []
        for row, (name, (longitude, latitude)) in enumerate(
            zip(sites.names, frame.from_metres(sites.state[:, :2]), strict=True)
        ):
            code = name.upper() if name.isalnum() else "".join(filter(str.isalnum, name)).upper()
            clock = loaded.folder(code).clock
            records, warnings = read_clock_records(clock) if clock.exists() else ([], [])
            result.warnings += warnings
            east_m, north_m = (own[row] if own[row] >= 0 else sites.sigma[row, 0] for own in sigma_m)
            place = (longitude, latitude, sites.state[row, 2]), (east_m, north_m, sites.sigma[row, 2])
            facts.append(StationFacts(code, *place, _channels(loaded, code), records, azimuths.get(name, {})))
        write_stationxml(result.folder / out.name, loaded.settings.network, loaded.settings.name, facts)
        if unplaced := sorted(loaded.settings.instruments.keys() - {station.name for station in facts}):
            result.warnings.append(f"Left out of the StationXML, because {table} lacks them: {listed(unplaced)}.")
        channels = [channel for station in facts for channel in station.channels]
        responses = sum(bool(channel.settings and channel.settings.sensitivity) for channel in channels)
        result.summary |= {"stations": len(facts), "channels": len(channels), "responses": responses}
    return result.summary
