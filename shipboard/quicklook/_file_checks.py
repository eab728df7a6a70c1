"""The part of `obsdeck check` that reads a cruise folder's tables."""

from collections.abc import Iterator

from obsdeck._cruise import Cruise
from obsdeck._files import files_in
from obsdeck._words import listed
from shipboard.formats._bathymetry import read_bathymetry
from shipboard.formats._geometry import during, read_stations
from shipboard.formats._shots import join_shot_logs
from shipboard.formats._sound_speed import read_sound_speed
from shipboard.quicklook._paperwork import towing_of
from shipboard.quicklook._step_settings import check_step_tables


def check_files(cruise: Cruise) -> Iterator[tuple[str, str, str]]:
    """Subject, verdict and text of each finding. A file that cannot be read raises InputError."""
    ocean, instruments = cruise.settings.ocean, list(cruise.settings.instruments)
    if isinstance(ocean.sound_speed, str):
        yield (
            ocean.sound_speed,
            "ok",
            f"a cast to {read_sound_speed(cruise.path(ocean.sound_speed)).profile.depth_m[-1]:.0f} m",
        )
    check_step_tables(cruise)
    if not (tables := cruise.station_tables):
        yield "stations.csv", "warning", "lists no drop positions yet"
        return
    frame, stations = read_stations(tables)
    unlisted = [name for name in instruments if not len(stations.recorded_as(name))]
    subject = listed(path.name for path in tables)
    yield (
        subject,
        "warning" if unlisted else "ok",
        f"lacks {listed(unlisted)}" if unlisted else f"{len(stations)} stations",
    )
    if logs := files_in(cruise.shot_logs):
        warnings: list[str] = []
        shots = join_shot_logs(logs, frame, towing_of(cruise, logs), warnings, during(stations))
        yield (
            listed((path.name for path in logs), 2),
            "warning" if warnings else "ok",
            " ".join(warnings) or f"{len(shots)} shots",
        )
    if ocean.bathymetry:
        warnings = read_bathymetry(cruise.path(ocean.bathymetry), frame, stations.state)[1]
        yield ocean.bathymetry, "warning" if warnings else "ok", " ".join(warnings) or "covers the stations"
