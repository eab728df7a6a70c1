"""Turns the ocean options (sound speed, bathymetry and water depth) into a sound-speed profile and a seafloor."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._warnings import KindedWarning, WarningKind
from obsdeck.basics._words import listed
from shipboard.experiment._tables import Geometry
from shipboard.formats.water._bathymetry import read_bathymetry
from shipboard.formats.water._cast_files import read_sound_speed
from shipboard.ocean._casts import extended
from shipboard.ocean._seafloor import Seafloor, flat, from_geometry, patched
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S, SoundSpeed

SpeedOption: TypeAlias = PathLike | float | None  # the file of a cast, or one speed in m/s
Place: TypeAlias = tuple[float, float] | None  # longitude and latitude

_DEFAULT_SPEED_M_S = 1500.0
_SIGMA_OF_DEFAULT_M_S = 30.0  # how far that default is trusted
_SIGMA_OF_NUMBER_M_S = 5.0  # how far a speed that the user gives as one number is trusted
_NEGLIGIBLE_ERROR_S = 0.001  # the default speed earns no warning if it moves the times by less

_SHORT_CAST_SHARE = 0.97  # a cast that ends above this share of the depth needed earns a warning
# A profile is carried on below the deepest site, to this factor times its depth plus this margin.
_PROFILE_DEPTH_FACTOR = 1.1
_PROFILE_DEPTH_MARGIN_M = 100

# Stations earn a warning if they are further from the given seafloor than this many metres plus a share of the depth.
_DEPTH_TOLERANCE_M = 50
_FLAT_SEAFLOOR_TOLERANCE_SHARE = 0.3
_BATHYMETRY_TOLERANCE_SHARE = 0.03


def speed_option(given: SpeedOption) -> Path | float | None:
    """The `--sound-speed` option as a speed in m/s if it reads as a number, and otherwise as the path of a cast."""
    if given is None:
        return None
    try:
        speed_m_s = float(str(given))
    except ValueError:
        return Path(str(given))
    check_range("--sound-speed", speed_m_s, *PLAUSIBLE_M_S, "a file, or metres a second")
    return speed_m_s


def load_cast(path: Path, deepest_m: float, near: Place, warnings: list[str]) -> tuple[SoundSpeed, float, float]:
    """Read a cast that was taken `near` a place, and extend it to `deepest_m`.

    Returns the profile, the sigma of a shift of the whole profile in m/s, and the depth to which it was measured.
    """
    cast = read_sound_speed(path, near)
    measured_to_m = float(cast.profile.depth_m[-1])
    profile, extension_sigma_m_s = extended(cast.profile, deepest_m)
    notes = list(cast.notes)
    if measured_to_m < _SHORT_CAST_SHARE * deepest_m:
        notes.append(
            f"ends at {measured_to_m:.0f} m, and was extended to {deepest_m:.0f} m, "
            f"give or take {extension_sigma_m_s:.0f} m/s"
        )
    warnings += [f"The cast in {path} {note}." for note in notes]
    sigma_m_s = float(np.hypot(cast.sigma_m_s, extension_sigma_m_s))
    return profile, sigma_m_s, measured_to_m


def load_speed(
    option: Path | float | None, deepest_m: float, near: Place, warnings: list[str]
) -> tuple[SoundSpeed, float]:
    """The profile that `option` gives, with as few nodes as will do, and the sigma of a shift of it in m/s."""
    if option is None:
        return SoundSpeed.uniform(_DEFAULT_SPEED_M_S), _SIGMA_OF_DEFAULT_M_S
    if not isinstance(option, Path):
        return SoundSpeed.uniform(option), _SIGMA_OF_NUMBER_M_S
    profile, sigma_m_s, _ = load_cast(option, deepest_m, near, warnings)
    profile, _ = extended(profile, _PROFILE_DEPTH_FACTOR * deepest_m + _PROFILE_DEPTH_MARGIN_M)
    return profile.simplified(), sigma_m_s


def _flat_seafloor(water_depth_m: float, geometry: Geometry, warnings: list[str]) -> Seafloor:
    station_depth_m = float(np.median(geometry.stations.state[:, 2]))
    tolerance_m = _DEPTH_TOLERANCE_M + _FLAT_SEAFLOOR_TOLERANCE_SHARE * station_depth_m
    if abs(water_depth_m - station_depth_m) > tolerance_m:
        warnings.append(f"--water-depth is {water_depth_m:g} m, but the stations are at {station_depth_m:.0f} m.")
    return flat(water_depth_m)


def _mapped_seafloor(bathymetry: Path, geometry: Geometry, warnings: list[str], placed: bool) -> Seafloor:
    stations = geometry.stations
    seafloor, notes = read_bathymetry(bathymetry, geometry.frame, stations.state, geometry.shots.state)
    warnings += notes
    floor_m = seafloor(stations.state[:, :2])
    in_a_hole = np.isnan(floor_m)
    if in_a_hole.any():
        warnings.append(f"{bathymetry} has no depth under {listed(stations.names[in_a_hole])}.")
    mismatch_m = np.abs(stations.state[:, 2] - floor_m)
    off_seafloor = mismatch_m > _DEPTH_TOLERANCE_M + _BATHYMETRY_TOLERANCE_SHARE * np.abs(floor_m)
    if placed and off_seafloor.any():
        warnings.append(
            f"The depth of {listed(stations.names[off_seafloor])} is up to {mismatch_m[off_seafloor].max():.0f} m "
            f"off the seafloor in {bathymetry}. Are these the relocated stations?"
        )
    return seafloor


@dataclass(frozen=True)
class OceanOptions:
    """A job's ocean options, checked but with no file read yet. Make one with `of`."""

    sound_speed: Path | float | None
    bathymetry: Path | None
    water_depth_m: float | None

    @classmethod
    def of(cls, sound_speed: SpeedOption, bathymetry: PathLike | None, water_depth_m: float | None) -> "OceanOptions":
        if bathymetry is not None and water_depth_m is not None:
            raise InputError("give --bathymetry or --water-depth, not both")
        check_range("--water-depth", water_depth_m, 0, 11_000, "metres")
        bathymetry_path = None if bathymetry is None else Path(bathymetry)
        return cls(speed_option(sound_speed), bathymetry_path, water_depth_m)

    def speed(self, geometry: Geometry, warnings: list[str]) -> tuple[SoundSpeed, float]:
        """The sound-speed profile down to the deepest station or shot, and the sigma of a shift of it in m/s."""
        deepest_m = max(geometry.stations.state[:, 2].max(), geometry.shots.state[:, 2].max())
        return load_speed(self.sound_speed, float(deepest_m), geometry.frame.origin, warnings)

    def assumed_speed(self, geometry: Geometry) -> list[str]:
        """A warning for an inversion that takes the sound speed as known, if none was given and it matters.

        An error dv in the speed v moves the time through a height h of water by h dv / v².
        """
        if self.sound_speed is not None:
            return []
        height_m = np.median(geometry.stations.state[:, 2]) - np.median(geometry.shots.state[:, 2])
        error_s = height_m * _SIGMA_OF_DEFAULT_M_S / _DEFAULT_SPEED_M_S**2
        if error_s < _NEGLIGIBLE_ERROR_S:
            return []
        text = (
            f"The water was taken to be {_DEFAULT_SPEED_M_S:.0f} m/s. Each {_SIGMA_OF_DEFAULT_M_S:.0f} m/s off that "
            f"moves the times by {1000 * error_s:.0f} ms, and biases the top of the crust. "
            "Give --sound-speed; relocate finds it."
        )
        return [KindedWarning(WarningKind.ASSUMED_SOUND_SPEED, text)]

    def given_seafloor(self, geometry: Geometry, warnings: list[str], placed: bool = True) -> Seafloor | None:
        """The seafloor that the options give, which is NaN in a grid's holes. None if they give none.

        `placed` says that the stations are not about to be moved, so that they should already lie on the bathymetry.
        """
        if self.bathymetry is not None:
            return _mapped_seafloor(self.bathymetry, geometry, warnings, placed)
        if self.water_depth_m is not None:
            return _flat_seafloor(self.water_depth_m, geometry, warnings)
        return None

    def seafloor(self, geometry: Geometry, warnings: list[str]) -> Seafloor:
        """A seafloor that is known everywhere: the geometry's depths supply what the options do not."""
        from_options = self.given_seafloor(geometry, warnings)
        if from_options is None:
            return from_geometry(geometry)
        return patched(from_options, from_geometry(geometry))
