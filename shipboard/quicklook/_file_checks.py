"""The part of `obsdeck check` that reads a cruise folder's tables."""

from collections.abc import Iterator

from obsdeck.basics._files import files_in
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Cruise
from shipboard.formats.navigation._geometry import mid_survey_ns, read_stations
from shipboard.formats.navigation._shots import join_shot_logs
from shipboard.formats.water._bathymetry import read_bathymetry
from shipboard.formats.water._cast_files import read_sound_speed
from shipboard.gathers._shots_job import towing_of
from shipboard.quicklook._step_settings import check_step_tables, has_step_tables

Finding = tuple[str, str, str]  # subject, verdict and text


def _finding(subject: str, warnings: list[str], if_sound: str) -> Finding:
    if warnings:
        return subject, "warning", " ".join(warnings)
    return subject, "ok", if_sound


def check_files(cruise: Cruise) -> Iterator[Finding]:
    """Reads the cast, the steps' options, stations, shots and bathymetry. Raises InputError if it cannot."""
    ocean = cruise.settings.ocean
    if isinstance(ocean.sound_speed, str):
        cast = read_sound_speed(cruise.path(ocean.sound_speed))
        yield ocean.sound_speed, "ok", f"a cast to {cast.profile.depth_m[-1]:.0f} m"

    if has_step_tables(cruise):
        from shipboard.quicklook._pipeline import stage_commands  # slow to load

        check_step_tables(cruise, stage_commands())

    tables = cruise.station_tables
    if not tables:
        yield "stations.csv", "warning", "lists no drop positions yet"
        return
    frame, stations = read_stations(tables)
    unlisted = [name for name in cruise.settings.instruments if not len(stations.recorded_as(name))]
    warnings = [f"lacks {listed(unlisted)}"] if unlisted else []
    yield _finding(listed(path.name for path in tables), warnings, f"{len(stations)} stations")

    logs = files_in(cruise.shot_logs)
    if logs:
        warnings = []
        shots = join_shot_logs(logs, frame, towing_of(cruise, logs), warnings, mid_survey_ns(stations))
        yield _finding(listed((path.name for path in logs), 2), warnings, f"{len(shots)} shots")

    if ocean.bathymetry:
        warnings = read_bathymetry(cruise.path(ocean.bathymetry), frame, stations.state)[1]
        yield _finding(ocean.bathymetry, warnings, "covers the stations")
