"""`obsdeck quicklook`: from a cruise folder to its results and report, as far as the data allow."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from obsdeck._arguments import PathLike
from obsdeck._cruise import Cruise, load_cruise
from obsdeck._errors import InputError, TooLittle
from obsdeck._files import files_in, write_whole
from obsdeck._json import plain
from obsdeck._progress import announce
from shipboard._steps._anisotropy import NO_SIGNAL, invert_anisotropy
from shipboard._steps._attenuation import invert_q
from shipboard._steps._clock import load_clocks
from shipboard._steps._gather import OLD_READERS, cut_gathers
from shipboard._steps._orient import orient
from shipboard._steps._output import Summary, output
from shipboard._steps._pick import pick
from shipboard._steps._profile import invert_profile
from shipboard._steps._qc import check_gathers
from shipboard._steps._relocate import relocate
from shipboard._steps._scholte import invert_scholte
from shipboard._steps._shots import export_shots
from shipboard._steps._statics import invert_statics
from shipboard._steps._stationxml import stationxml
from shipboard._steps._survey import survey
from shipboard._steps._tomo import invert_tomo
from shipboard.formats._edited_picks import as_written
from shipboard.formats._geometry import read_geometry, read_stations, with_survey
from shipboard.formats._site_table import write_sites
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S
from shipboard.quicklook._clock_figure import draw_clocks
from shipboard.quicklook._quake_stages import DAY_STAGE, quake_stages
from shipboard.quicklook._report import write_report
from shipboard.quicklook._sources import instrument_folders, keep_edits, on_corrected_clocks, recorder_troubles
from shipboard.quicklook._stages import Stages, write_if_changed

# Each file at the top of results/ is a copy from the first of these stages that has it.
_HEADLINES = {
    "stations.csv": ("relocate", "geometry"),
    "shots.csv": ("relocate", "shots"),
    "picks.csv": ("picks",),
    "profile.csv": ("profile",),
    "statics.csv": ("statics",),
    "orientations.csv": ("orient",),
    "model.nc": ("tomo",),
    "events.csv": ("quakes",),
}
_STAGES = "clock", "survey", "geometry", "shots", "gathers", "qc", "picks", "relocate", "orient", "profile"
_LATER_MODELS = "statics", "anisotropy", "scholte", "q", "tomo", "quakes"
_KNOWN_WITHIN_M_S = 10.0
_PICKS_A_STATION = 30  # for a tomography


class QuickLook:
    def __init__(self, cruise: Cruise, results: Path) -> None:
        self.cruise, self.stages, self.folders = cruise, Stages(results), instrument_folders(cruise)
        self.sync = [folder.clock for folder in self.folders if folder.clock.exists()]
        self.leap_days = [day.isoformat() for day in cruise.settings.leap_seconds]
        ocean = {name: value for name, value in vars(cruise.settings.ocean).items() if value is not None}
        self.ocean: dict[str, Any] = {name: cruise.root / v if isinstance(v, str) else v for name, v in ocean.items()}
        self.ocean_files = [value for value in self.ocean.values() if isinstance(value, Path)]

    def best(self, table: str) -> Path | None:
        stages = self.stages
        made = (stages.results / stage / table for stage in _HEADLINES[table] if stage in stages.summaries)
        return next((path for path in made if path.exists()), None)

    def _clocks(self, out: Path) -> Summary:
        clocks = load_clocks(self.sync, self.leap_days)
        with output("quicklook", out, {"sync": self.sync}, {}) as result:
            draw_clocks(result.figure("clock.png"), clocks.by_station)
            result.warnings += clocks.warnings
        return result.summary

    def _stations(self, clock_sigmas_s: Mapping[str, float], out: Path) -> Summary:
        surveyed = self.stages.results / "survey" / "stations.csv" if "survey" in self.stages.summaries else None
        with output("quicklook", out, {"stations": self.cruise.stations, "survey": surveyed}, {}) as result:
            frame, sites = read_stations(self.cruise.stations)
            sites = with_survey(frame, sites, surveyed, result.warnings) if surveyed else sites
            for row, sigma_s in zip(sites.find(clock_sigmas_s), clock_sigmas_s.values(), strict=True):
                sites.sigma[row, 3] = max(sites.sigma[row, 3], sigma_s * (row >= 0))
            write_sites(result.folder / "stations.csv", "station", frame, sites)
        return result.summary

    def _shots(self, table: Path, out: Path) -> Summary:
        if table == self.cruise.shot_journal:
            return export_shots(self.cruise.root, out=out)
        with output("quicklook", out, {"shots": table}, {}) as result:
            (result.folder / "shots.csv").write_bytes(table.read_bytes())
        return result.summary

    def clocks(self) -> None:
        if self.sync:
            self.stages.run("clock", "Reading the clock comparisons", self.sync, self.leap_days, self._clocks)

    def stations(self, clock_sigmas_s: Mapping[str, float]) -> None:
        """`clock_sigmas_s` is for clocks whose drift is not known yet."""
        cruise, stages = self.cruise, self.stages
        if cruise.ranging.is_dir() and files_in([cruise.ranging]):
            options: dict[str, Any] = cruise.settings.ranging.model_dump(exclude={"port", "baud"})
            step = partial(survey, cruise.ranging, **options, sound_speed=self.ocean.get("sound_speed"))
            settings = options, cruise.settings.ocean.sound_speed
            stages.run("survey", "The ranging survey", [cruise.ranging, *self.ocean_files], settings, step)
        stages.run(
            "geometry",
            "Listing the stations",
            [cruise.stations, stages.results / "survey"],
            ("survey" in stages.summaries, clock_sigmas_s),
            partial(self._stations, clock_sigmas_s),
        )

    def shots(self) -> None:
        cruise, stages = self.cruise, self.stages
        for table in [path for path in (cruise.root / "shots.csv", cruise.shot_journal) if path.exists()][:1]:
            stages.run("shots", "Listing the shots", [table], cruise.settings.source, partial(self._shots, table))

    def _tables(self) -> dict[str, Any]:
        return {name: self.best(f"{name}.csv") for name in ("stations", "shots")}

    def _archives(self) -> list[Path]:
        return [path for folder in self.folders for path in (folder.archive, folder.unspooled) if path.is_dir()]

    def picks(self, edits: list[Path]) -> bool:
        stages, tables = self.stages, self._tables()
        archives = self._archives()
        if tables["shots"] is None or not archives:
            lack = "recordings in instruments/" if tables["shots"] else "shots in shots/journal.jsonl or shots.csv"
            stages.notes.append(f"There are no {lack} yet, so nothing was picked.")
        if None in tables.values() or not archives:
            return False
        sync = self.sync if "clock" in stages.summaries else []
        cut = partial(cut_gathers, archives, **tables, sync=sync, leap_seconds=self.leap_days)
        gathers = stages.results / "gathers"
        if not stages.run("gathers", "Cutting the gathers", [*archives, *sync, *tables.values()], self.leap_days, cut):
            return False
        stages.run("qc", "Checking the gathers", [gathers], None, partial(check_gathers, gathers))
        phases = "P,W,WW" + ",Scholte" * (self.cruise.settings.source.kind == "lowered")

        def step(out: Path) -> Summary:
            shots, clocks = read_geometry(*tables.values()).shots, load_clocks(sync, self.leap_days)
            keep = [on_corrected_clocks(path, shots, clocks, stages.results / f".{path.name}") for path in edits]
            return pick(gathers, out=out / "picks.csv", phases=phases, keep=keep)

        return stages.run("picks", "Picking", [gathers, *edits], phases, step)

    def orientations(self) -> None:
        stages, gathers, tables = self.stages, self.stages.results / "gathers", self._tables()
        if "relocate" in stages.summaries and any(
            g["channel"][1:] in ("H2", "HE") for g in stages.summaries["gathers"]["gathers"]
        ):
            stages.run(
                "orient", "Orienting the sensors", [gathers, *tables.values()], None, partial(orient, gathers, **tables)
            )

    def _best_ocean(self) -> dict[str, Any]:
        """If the cruise gives no sound speed, it is the relocation's."""
        found = self.stages.summaries.get("relocate")
        if found and found["sigma_sound_speed_m_s"] < _KNOWN_WITHIN_M_S:
            return {"sound_speed": sorted([round(found["sound_speed_m_s"], 1), *PLAUSIBLE_M_S])[1]} | self.ocean
        return self.ocean

    def _invert(self, name: str, title: str, function: Callable[..., Summary], picks: Path, **more: Path) -> None:
        tables = self._tables() | more
        step = partial(function, **tables, picks=picks, **(self.ocean if function is relocate else self._best_ocean()))
        self.stages.run(name, title, [picks, *tables.values(), *self.ocean_files], self.cruise.settings.ocean, step)

    def relocate(self, picks: Path, phases: set[str]) -> None:
        """`phases` are those that the table `picks` has."""
        if not phases & {"W", "WW"}:
            self.stages.notes.append("The relocation was skipped: there are no W or WW picks.")
            return
        ranges = self.stages.results / "shots" / "ranges.csv"
        self._invert("relocate", "The relocation", relocate, picks, **({"ranges": ranges} if ranges.exists() else {}))

    def models(self, picks: Path, phases: set[str]) -> None:
        if "P" in phases:
            self._invert("profile", "The profile", invert_profile, picks)
            self.stages.notes += filter(None, [self.stages.wanting.pop("profile", None)])
        else:
            self.stages.notes.append("The profile was skipped: there are no P picks.")
        profile = {"profile": path} if (path := self.best("profile.csv")) else {}
        if profile:
            self._invert("statics", "The thickness map", invert_statics, picks)
            corrected = self.stages.results / "statics" / "profile.csv"
            self._invert(
                "anisotropy",
                "The cos 2-theta fit",
                invert_anisotropy,
                picks,
                profile=corrected if corrected.exists() else profile["profile"],
            )
        if "Scholte" in phases:
            self._invert("scholte", "The Scholte-wave map", invert_scholte, picks, **profile)
        if profile and "gathers" in self.stages.summaries:
            self._invert("q", "Q", invert_q, picks, gathers=self.stages.results / "gathers")
        if profile:
            self._invert("tomo", "Tomography", self._tomography, picks)

    def _tomography(self, *, out: Path, **survey: Any) -> Summary:
        """Goes on from the last model, if there is one that still serves."""
        picks, last = self.stages.summaries["profile"]["picks"], self.stages.results / "model.nc"
        if picks < (fewest := _PICKS_A_STATION * len(read_stations(survey["stations"])[1])):
            raise TooLittle(f"it waits for {fewest} P picks, and has {picks}")
        try:
            summary = invert_tomo(**survey, out=out, model=last if last.exists() else None)
        except InputError:
            summary = invert_tomo(**survey, out=out)
        write_if_changed(last, (out / "model.nc").read_bytes())
        return summary

    def quakes(self, picks: Path, live: bool = False) -> None:
        """`picks` are the shots', if there is a profile from them."""
        if (tables := self._tables())["stations"] is None:
            return
        sync, profile = self.sync if "clock" in self.stages.summaries else [], self.best("profile.csv")
        scanning = tables | {"sync": sync, "leap_seconds": self.leap_days, "sound_speed": self.ocean.get("sound_speed")}
        if "shots" in self.stages.summaries and (latest := self.stages.results / "shots" / "shots.csv").exists():
            scanning["shots"] = latest  # the relocated table may lack some
        shots = {"profile": profile, "shots": tables["shots"], "shot_picks": picks} if profile else {}
        crust = self._best_ocean() | shots
        quake_stages(self.stages, self._archives(), scanning, crust, live)

    def metadata(self) -> None:
        cruise, tables = self.cruise, [self.stages.results / name for name in ("stations.csv", "orientations.csv")]
        if read_stations(cruise.stations)[0].origin is None:
            self.stages.skip("metadata")
            return
        inputs = [cruise.file, *tables, *self.sync, *(folder.archive for folder in self.folders)]
        self.stages.run(
            "metadata", "StationXML", inputs, None, lambda out: stationxml(cruise.root, out=out / "stations.xml")
        )


def run_quicklook(cruise: PathLike) -> Summary:
    """Process a cruise folder into its `results` and `report` folders. Only what has changed is done again.

    A stage that cannot run is named in the report and in `warnings`. If bad input was the cause, InputError is raised
    once the report is written.
    """
    look = QuickLook(loaded := load_cruise(Path(cruise)), loaded.root / "results")
    stages, report = look.stages, look.cruise.root / "report" / "index.html"
    read_stations(look.cruise.stations)
    edits = keep_edits(loaded)
    look.clocks()
    look.stations({})
    look.shots()
    if look.picks(edits):
        phases = {phase for own in stages.summaries["picks"]["gathers"] for phase, n in own["picks"].items() if n}
        look.relocate(stages.results / "picks" / "picks.csv", phases)
        look.models(stages.results / "picks" / "picks.csv", phases)
        look.orientations()
    look.quakes(stages.results / "picks" / "picks.csv")
    days = (path.name for path in stages.results.glob(f"{DAY_STAGE}*"))
    for name in {*_STAGES, *_LATER_MODELS, *days} - stages.summaries.keys():
        stages.skip(name)
    for table in _HEADLINES:
        source, target = look.best(table), stages.results / table
        write_if_changed(target, source.read_bytes()) if source else target.unlink(missing_ok=True)
    if (picks := stages.results / "picks.csv").exists():
        write_if_changed(as_written(picks), picks.read_bytes())
    look.metadata()
    announce("Writing the report")
    troubles = [trouble for folder in look.folders for trouble in recorder_troubles(folder)]
    of_stages = [warning for summary in stages.summaries.values() for warning in summary["warnings"]]
    of_stages = [warning for warning in of_stages if not warning.startswith((OLD_READERS, NO_SIGNAL))]
    warnings = list(dict.fromkeys(stages.notes + troubles + of_stages))
    write_report(report, look.cruise.settings.name, stages.results, stages.summaries, stages.wanting, warnings)
    summary: Summary = {"version": 1, "command": "quicklook", "inputs": {"cruise": look.cruise.root}, "report": report}
    summary |= plain(
        summary
        | {"warnings": warnings, "skipped": stages.wanting, "rebuilt": stages.rebuilt, "stages": stages.summaries}
    )
    write_whole(stages.results / "summary.json", json.dumps(summary, indent=1).encode())
    if stages.bad_input:
        raise stages.bad_input
    return summary
