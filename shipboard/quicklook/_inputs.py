"""What each step is given in a cruise: its tables, picks and ocean, as far as the stages before it have got.

The quick look and a step's own command with --cruise both ask here, and so they give the same numbers.
"""

from pathlib import Path
from typing import Any

from obsdeck._cruise import Cruise, is_deck_sheet
from obsdeck._files import files_in
from obsdeck._table import read_table
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S
from shipboard.quicklook._paperwork import SKEWS
from shipboard.quicklook._sources import instrument_folders
from shipboard.quicklook._stages import STAMP, Stages

# Each file at the top of results/ is a copy from the first of these stages that has it.
HEADLINES = {
    "stations.csv": ("relocate", "geometry"),
    "shots.csv": ("relocate", "shots"),
    "picks.csv": ("handed-picks", "picks"),
    "profile.csv": ("profile",),
    "statics.csv": ("statics",),
    "orientations.csv": ("orient",),
    "model.nc": ("tomo",),
    "events.csv": ("quakes",),
}
CONVERTED_STAGE, DAY_STAGE = "converted-", "detections-"
MISTIMED = "The shots' times or positions seem to be wrong"
RIVALS = ("bathymetry", "water_depth_m"), ("profile", "model")  # options of which a step takes only one
_KNOWN_WITHIN_M_S = 10.0
_SHARED_DELAY_S = 0.01  # by which guns that are said to fire on time, or a picker's onsets, may all be late


class Inputs:
    """`live_picks` stands for the cruise's picks while the console makes its own."""

    def __init__(self, cruise: Cruise, stages: Stages) -> None:
        self.cruise = cruise
        self.stages = stages
        self.live_picks: Path | None = None
        self.leap_days = [day.isoformat() for day in cruise.settings.leap_seconds]
        ocean = {name: value for name, value in vars(cruise.settings.ocean).items() if value is not None}
        self.ocean = {name: cruise.path(value) if isinstance(value, str) else value for name, value in ocean.items()}

    @property
    def mistimed(self) -> bool:
        return self.stages.wanting.get("relocate", "").startswith(MISTIMED)

    def made(self, stage: str, name: str) -> Path | None:
        """A file of a stage, if that has a result and the file."""
        path = self.stages.results / stage / name
        return path if stage in self.stages.summaries and path.exists() else None

    def best(self, table: str) -> Path | None:
        return next(filter(None, (self.made(stage, table) for stage in HEADLINES[table])), None)

    def _of_stages(self, prefix: str) -> list[Path]:
        return [self.stages.results / name for name in self.stages.summaries if name.startswith(prefix)]

    def archives(self) -> list[Path]:
        """Every folder or file of miniSEED: the recorders' own, those handed over, and those converted."""
        recorded = [path for folder in instrument_folders(self.cruise) for path in (folder.archive, folder.unspooled)]
        converted = [path for folder in self._of_stages(CONVERTED_STAGE) for path in sorted(folder.glob("[0-9]*"))]
        return [path for path in recorded if path.is_dir()] + self.cruise.handed("recordings") + converted

    def clock_files(self) -> list[Path]:
        records = [folder.clock for folder in instrument_folders(self.cruise)]
        records += [folder / "clock.jsonl" for folder in self._of_stages(CONVERTED_STAGE)]
        handed = files_in(path for path in self.cruise.handed("clocks") if path.exists())
        return [path for path in records if path.exists()] + [path for path in handed if not is_deck_sheet(path)]

    def sync(self) -> list[Path]:
        """The clock files that can be read, and the deck sheets' skews."""
        files = self.clock_files()
        readable = [
            files[index] for index in self.stages.summaries.get("clock", {}).get("sync", ()) if index < len(files)
        ]
        return readable + list(filter(None, [self.made("clock", SKEWS)]))

    def gathers(self) -> list[Path]:
        return (
            [self.stages.results / "gathers"] if "gathers" in self.stages.summaries else self.cruise.handed("gathers")
        )

    def ranging(self) -> list[Path]:
        in_folder = self.cruise.ranging.is_dir() and files_in([self.cruise.ranging])
        return [self.cruise.ranging] * bool(in_folder) + self.cruise.handed("ranging")

    def best_ocean(self) -> dict[str, Any]:
        """If the cruise gives no sound speed, it is the relocation's."""
        found = self.stages.summaries.get("relocate")
        if found and found["sigma_sound_speed_m_s"] < _KNOWN_WITHIN_M_S:
            speed_m_s = min(max(round(found["sound_speed_m_s"], 1), PLAUSIBLE_M_S[0]), PLAUSIBLE_M_S[1])
            return {"sound_speed": speed_m_s} | self.ocean
        return self.ocean

    def _of_relocate(self, listed: dict[str, Any], picks: list[Path]) -> dict[str, Any]:
        given = listed | self.ocean | {"picks": picks, "ranges": self.made("shots", "ranges.csv")}
        given["stations"] = self.made("clock-check", "stations.csv") or listed["stations"]
        if listed["shots"] and not read_table(listed["shots"], "shot").numbers("sigma_time_s", 0.0).any():
            given["delay_sigma_s"] = _SHARED_DELAY_S
        return given

    def _layer_m(self) -> list[float] | None:
        """The profile's surface layer between its bounds, so that the thickness map has the same mean."""
        profile = self.stages.summaries.get("profile", {})
        if profile.get("surface_layer_m") is None:
            return None
        thinnest_m, thickest_m = profile["surface_layer_range_m"]
        return [thinnest_m, profile["surface_layer_m"], thickest_m]

    def of(self, step: str) -> dict[str, Any]:
        """By the keywords of the step's function, with its first argument under that argument's name. What the cruise
        does not have yet is left out."""
        listed = {"stations": self.made("geometry", "stations.csv"), "shots": self.made("shots", "shots.csv")}
        tables = {name: self.best(f"{name}.csv") for name in listed}
        picks = list(filter(None, [self.live_picks or self.best("picks.csv")])) or self.cruise.handed("picks")
        clocks = {"sync": self.sync(), "leap_seconds": self.leap_days}
        gathers = {"gathers": self.gathers()}
        survey = tables | self.best_ocean()
        picked = survey | {"picks": picks}
        profile = {"profile": self.best("profile.csv")}
        detections = {
            "picks": [
                day / "picks.csv" for day in self._of_stages(DAY_STAGE) if self.stages.summaries[day.name]["events"]
            ]
        }
        seafloor = {name: value for name, value in self.ocean.items() if name != "sound_speed"}
        placed_by_tables = (
            "gathers" not in self.stages.summaries and self.cruise.station_tables and self.cruise.shot_logs
        )
        phases = ["P", "W", "WW"] + ["Scholte"] * (self.cruise.settings.source.kind == "lowered")
        ranging = self.cruise.settings.ranging.model_dump(exclude={"port", "baud"}, exclude_unset=True)
        shots_with_profile = profile | {"shots": tables["shots"], "shot_picks": picks} if profile["profile"] else {}
        by_step: dict[str, dict[str, Any]] = {
            "convert": {"files": self.cruise.handed("raw"), "network": self.cruise.settings.network},
            "clock": {"files": self.archives()} | clocks,
            "survey": {"logs": self.ranging(), "sound_speed": self.ocean.get("sound_speed")} | ranging,
            "gather": {"archive": self.archives()} | listed | clocks,
            "qc": gathers,
            "pick": gathers | {"phases": phases} | (listed if placed_by_tables else {}),
            "section": tables | {"picks": picks},
            "picks import": {"files": self.cruise.handed("picks"), "bathymetry": self.ocean.get("bathymetry")},
            "picks export": tables | {"picks": picks},
            "orient": gathers | tables,
            "invert profile": picked | {"corrected": True},
            "invert statics": picked | profile | {"layer_m": self._layer_m()},
            "invert anisotropy": picked | profile,
            "invert scholte": picked | profile,
            "invert q": picked | profile | gathers,
            "invert tomo": picked,
            "invert waveform": picked | gathers,
            "model times": survey | profile,
            "model rays": profile,
            "model reflectivity": survey | profile,
            "model waves": survey | profile,
            # The relocated table may lack the latest shots.
            "quakes detect": {"archive": self.archives(), "stations": tables["stations"], "shots": listed["shots"]}
            | {"sound_speed": survey.get("sound_speed")}
            | clocks,
            "quakes locate": detections | {"stations": tables["stations"]} | profile | seafloor,
            "quakes invert": detections | {"stations": tables["stations"]} | self.best_ocean() | shots_with_profile,
        }
        given = self._of_relocate(listed, picks) if step == "relocate" else by_step.get(step, {})
        return {name: value for name, value in given.items() if value is not None and value != []}


def recalled(cruise: Cruise) -> Inputs:
    """The inputs as the last quick look left them. Nothing is run."""
    stages = Stages(cruise.root / "results", cruise.root)
    for stamp in sorted(stages.results.glob(f"*/{STAMP}")):
        stages.recall(stamp.parent.name)
    return Inputs(cruise, stages)
