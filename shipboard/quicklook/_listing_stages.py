"""The stages that list what a cruise has: its shots, stations and raw files, a map of them, and their StationXML."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import shipboard
from obsdeck.basics._files import files_in
from obsdeck.basics._names import named_in, station_code
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Cruise
from shipboard.formats.navigation._geometry import read_geometry, read_stations, with_survey
from shipboard.formats.navigation._site_table import write_sites
from shipboard.gathers._shots_job import list_shots
from shipboard.jobs._map_figure import draw_map
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.jobs._output import Summary, output
from shipboard.quicklook._inputs import station_sites
from shipboard.quicklook._state import Piece, State


def shots_from_logs(logs: Sequence[Path], sheets: Sequence[Path], cruise: Cruise, *, out: Path) -> Summary:
    return list_shots(logs, sheets, cruise, out=out)


def shots_from_journal(cruise: Cruise, *, out: Path) -> Summary:
    return shipboard.export_shots(cruise.root, out=out)


def list_stations(
    sheets: Sequence[Path], surveyed: Path | None, clock_sigmas_s: Mapping[str, float], *, out: Path
) -> Summary:
    """Writes stations.csv, with every deployment on the deck `sheets`, at its `surveyed` position if it has one.

    `clock_sigmas_s` gives, by instrument, the least timing uncertainty of each clock whose drift is not known yet.
    """
    inputs = {"stations": sheets[0] if len(sheets) == 1 else list(sheets), "survey": surveyed}
    with output("quicklook", out, inputs, {}) as result:
        frame, stations = read_stations(sheets)
        if surveyed:
            stations = with_survey(frame, stations, surveyed, result.warnings)
        time_sigma_s = stations.sigma[:, 3]
        for instrument, sigma_s in clock_sigmas_s.items():
            rows = stations.recorded_as(instrument)
            time_sigma_s[rows] = np.maximum(time_sigma_s[rows], sigma_s)
        write_sites(result.folder / "stations.csv", "station", frame, stations)
    return result.summary


def raw_files_by_instrument(state: State) -> list[Piece]:
    """Groups the raw recorder files by the instrument or site that their paths name, to be converted under its code."""
    stations = station_sites(state)
    names = []
    if stations is not None:
        state.cruise.deployments()  # raises InputError if a deck sheet cannot be read
        names = [*stations.instrument, *stations.site, *stations.names]
    files_by_code = defaultdict(list)
    for path in files_in(state.cruise.listed_paths("raw")):
        code = station_code(named_in(path, names) or "")
        files_by_code[code].append(path)
    return [
        Piece(suffix=code or "others", subject=listed(files, 2), keywords={"files": files, "station": code or None})
        for code, files in files_by_code.items()
    ]


def draw_listed_map(stations: Path, shots: Path, bathymetry: Path | None, *, out: Path) -> Summary:
    """Draws the positions as they are listed, for a cruise that has no relocation to draw its own map."""
    inputs = {"stations": stations, "shots": shots, "bathymetry": bathymetry}
    with output("quicklook", out, inputs, {}) as result:
        geometry = read_geometry(stations, shots)
        ocean = OceanOptions.of(None, bathymetry, None)
        seafloor = ocean.given_seafloor(geometry, result.warnings, placed=False)
        station_covariances = np.zeros((len(geometry.stations), 4, 4))
        shot_covariances = np.zeros((len(geometry.shots), 4, 4))
        draw_map(result.figure("map.png"), geometry, geometry, station_covariances, shot_covariances, seafloor)
    return result.summary


def write_metadata(cruise: Cruise, *, out: Path) -> Summary:
    return shipboard.stationxml(cruise.root, out=out / "stations.xml")
