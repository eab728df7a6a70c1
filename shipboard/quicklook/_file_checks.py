"""The part of `obsdeck check` that reads a cruise folder's tables."""

from collections.abc import Iterator

from obsdeck._cruise import Cruise
from obsdeck._table import has_rows
from obsdeck._words import listed
from shipboard.formats._bathymetry import read_bathymetry
from shipboard.formats._geometry import read_shots, read_stations
from shipboard.formats._sound_speed import read_sound_speed


def check_files(cruise: Cruise) -> Iterator[tuple[str, str, str]]:
    """Subject, verdict and text of each finding. A file that cannot be read raises InputError."""
    ocean, instruments = cruise.settings.ocean, list(cruise.settings.instruments)
    if isinstance(ocean.sound_speed, str):
        yield (
            ocean.sound_speed,
            "ok",
            f"a cast to {read_sound_speed(cruise.root / ocean.sound_speed).profile.depth_m[-1]:.0f} m",
        )
    if not cruise.stations.exists() or not has_rows(cruise.stations):
        yield "stations.csv", "warning", "lists no drop positions yet"
        return
    frame, stations = read_stations(cruise.stations)
    unlisted = [name for name, row in zip(instruments, stations.find(instruments), strict=True) if row < 0]
    yield (
        "stations.csv",
        "warning" if unlisted else "ok",
        f"lacks {listed(unlisted)}" if unlisted else f"{len(stations)} stations",
    )
    if (shots := cruise.root / "shots.csv").exists():
        yield "shots.csv", "ok", f"{len(read_shots(shots, frame))} shots"
    if ocean.bathymetry:
        warnings = read_bathymetry(cruise.root / ocean.bathymetry, frame, stations.state)[1]
        yield ocean.bathymetry, "warning" if warnings else "ok", " ".join(warnings) or "covers the stations"
