"""The stages of a quick look, from a cruise's files to its models, each as far as the data allow."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import shipboard
from obsdeck._cruise import Cruise
from obsdeck._deployments import Deployment
from obsdeck._errors import InputError, TooLittle
from obsdeck._files import files_in
from obsdeck._names import named_in, station_code
from obsdeck._words import listed
from shipboard._experiment import Sites
from shipboard._steps._clock import load_clocks
from shipboard._steps._output import Summary
from shipboard.formats._geometry import read_geometry, read_stations
from shipboard.formats._picks import gives_places
from shipboard.quicklook import _handed, _paperwork
from shipboard.quicklook._clock_stage import check_clock_stage
from shipboard.quicklook._inputs import CONVERTED_STAGE, MISTIMED, RIVALS, Inputs
from shipboard.quicklook._sources import on_corrected_clocks
from shipboard.quicklook._stages import Stage, Stages, write_if_changed
from shipboard.quicklook._step_settings import FUNCTIONS, step_options

_PICKS_A_STATION = 30  # for a tomography
_WORST_WATER_FIT_S = 0.04  # 60 m of water: several times what navigation and picking together can explain


def _files_among(values: Any) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, list):
            yield from _files_among(value)
        elif isinstance(value, shipboard.HeaderOverrides):
            yield from _files_among(vars(value).values())


class QuickLook:
    def __init__(self, cruise: Cruise, results: Path) -> None:
        self.cruise = cruise
        self.stages = Stages(results, cruise.root)
        self.inputs = Inputs(cruise, self.stages)

    def keywords(self, command: str, **more: Any) -> dict[str, Any]:
        """What the cruise gives a step, under the options that its file sets for it."""
        given, options = self.inputs.of(command) | more, step_options(self.cruise, command)
        for pair in RIVALS:
            if options.keys() & set(pair):
                given = {name: value for name, value in given.items() if name not in pair}
        if "gathers" in self.stages.summaries:  # how to read handed-over gathers does not apply to our own
            options = {name: value for name, value in options.items() if name not in ("headers", "reduced_m_s")}
        return given | options

    def stage(
        self, name: str, title: str, command: str, step: Callable[..., Summary] | None = None, **more: Any
    ) -> Stage:
        """A stage that is one command, or `step` with that command's keywords."""
        keywords = self.keywords(command, **more)
        function = step or getattr(shipboard, FUNCTIONS[command])
        files = list(_files_among(keywords.values()))
        return Stage(name, title, files, keywords, partial(function, **keywords), command, keywords.get("reuse", False))

    def _deployed(self) -> tuple[Sites | None, list[Deployment]]:
        """The stations, if they could be listed, and the deck sheets' rows."""
        table = self.inputs.made("geometry", "stations.csv")
        return (read_stations(table)[1], self.cruise.deployments()) if table else (None, [])

    def _tables_of_others(self) -> tuple[Path | None, Path | None]:
        """Stations and shots from handed-over gathers or picks, for a cruise that lacks a deck sheet or a shot log."""
        cruise, source = self.cruise, self.cruise.settings.source
        if cruise.station_tables and (cruise.shot_logs or cruise.shot_journal.exists()):
            return None, None
        depth_m = source.depth_m if "depth_m" in source.model_fields_set else None
        if gathers := cruise.handed("gathers"):
            options = step_options(cruise, "pick")
            step = partial(_handed.tables_from_headers, gathers, options, depth_m)
            self.stages.run(Stage("headers", "Reading the gathers' headers", gathers, (options, depth_m), step, "pick"))
        elif any(map(gives_places, files_in(cruise.handed("picks"))[:1])):
            self.stages.run(self.stage("headers", "Importing the picks", "picks import", source_depth_m=depth_m))
        for name in ("stations.csv", "shots.csv"):
            self.stages.sources[self.stages.results / "headers" / name] = gathers or cruise.handed("picks")
        return self.inputs.made("headers", "stations.csv"), self.inputs.made("headers", "shots.csv")

    def tables(self, clock_sigmas_s: Callable[[], Mapping[str, float]] = dict) -> None:
        """The ranging surveys, the stations and the shots. `clock_sigmas_s` gives those of clocks whose drift is not
        known yet, once the shots are listed."""
        cruise, stages = self.cruise, self.stages
        other_stations, other_shots = self._tables_of_others()
        sheets = cruise.station_tables or list(filter(None, [other_stations]))
        if not sheets:
            return
        self.shots(sheets, other_shots)
        if self.inputs.ranging():
            stages.run(self.stage("survey", "The ranging survey", "survey"))
        surveyed = self.inputs.made("survey", "stations.csv")
        sigmas_s = clock_sigmas_s()
        step = partial(_paperwork.list_stations, sheets, surveyed, sigmas_s)
        stages.run(Stage("geometry", "Listing the stations", [*sheets, *filter(None, [surveyed])], sigmas_s, step))
        for stage in ("geometry", "clock-check", "relocate"):
            stages.sources[stages.results / stage / "stations.csv"] = stages.sources.get(sheets[0], sheets)

    def shots(self, sheets: list[Path], of_others: Path | None = None) -> None:
        cruise, stages = self.cruise, self.stages
        logs = cruise.shot_logs or list(filter(None, [of_others]))
        if logs:
            step = partial(_paperwork.list_shots, logs, sheets, cruise)
            stages.run(Stage("shots", "Listing the shots", [*logs, *sheets], cruise.settings.source, step))
        elif cruise.shot_journal.exists():
            logs = [cruise.shot_journal]
            step = partial(shipboard.export_shots, cruise.root)
            stages.run(Stage("shots", "Listing the shots", logs, cruise.settings.source, step))
        for stage in ("shots", "relocate") if logs else ():
            stages.sources[stages.results / stage / "shots.csv"] = stages.sources.get(logs[0], logs)

    def conversions(self) -> None:
        """Raw recorder files become miniSEED, under the name of the instrument or site that their paths give."""
        stations = self._deployed()[0]
        names = [] if stations is None else [*stations.instrument, *stations.site, *stations.names]
        by_code = defaultdict(list)
        for path in files_in(self.cruise.handed("raw")):
            by_code[station_code(named_in(path, names) or "")].append(path)
        self.stages.run(
            *(
                self.stage(
                    CONVERTED_STAGE + (code or "others"),
                    f"Converting {listed(files, 2)}",
                    "convert",
                    files=files,
                    station=code or None,
                )
                for code, files in by_code.items()
            )
        )

    def clocks(self) -> None:
        files, stages = self.inputs.clock_files(), self.stages
        try:
            stations, deployments = self._deployed()
        except InputError as error:
            stages.fail("skews", "Reading the skews", error)
            stations, deployments = read_stations(stages.results / "geometry" / "stations.csv")[1], []
        if not files and not any(deployment.skew_ns for deployment in deployments):
            return
        sheets = [*self.cruise.station_tables, *self.cruise.handed("clocks")]
        settings = self.inputs.leap_days, self.cruise.settings.deployments, stations is None
        step = partial(_paperwork.read_clock_files, files, deployments, stations, self.inputs.leap_days)
        if stages.run(Stage("clock", "Reading the clock comparisons", [*files, *sheets], settings, step)):
            stages.sources[stages.results / "clock" / _paperwork.SKEWS] = sheets
            for cause, path, line in stages.summaries["clock"]["unreadable"]:
                stages.fail(f"clock {path}", "Reading a clock file", InputError(cause, path, line))

    def _automatic_picks(self, edits: list[Path]) -> None:
        stages, inputs = self.stages, self.inputs
        listed_tables = inputs.made("geometry", "stations.csv"), inputs.made("shots", "shots.csv")
        if inputs.archives():
            if None in listed_tables or not stages.run(
                self.stage("gathers", "Cutting the gathers", "gather", reuse=True)
            ):
                return
            if handed := self.cruise.handed("gathers"):
                stages.notes.append(f"The gathers {listed(handed, 3)} were not used, since the recordings were.")
        if not inputs.gathers():
            return

        def step(*, out: Path, keep: list[Path], **keywords: Any) -> Summary:
            if keep and listed_tables[0] and listed_tables[1]:
                geometry = read_geometry(listed_tables[0], listed_tables[1])
                clocks = load_clocks(inputs.sync(), inputs.leap_days, stations=geometry.stations)
                keep = [on_corrected_clocks(path, geometry, clocks, stages.results / f".{path.name}") for path in keep]
            (out / "picks.csv").unlink(missing_ok=True)  # a person's changes to it are in `keep` by now
            return shipboard.pick(out=out / "picks.csv", keep=keep, **keywords)

        stages.run(self.stage("picks", "Picking", "pick", step, keep=edits, reuse=True))

    def picks(self, edits: list[Path]) -> dict[str, dict[str, int]]:
        """Cuts and picks the gathers, and takes in handed-over picks. Returns the count by station and phase."""
        stages, inputs = self.stages, self.inputs
        self._automatic_picks(edits)
        stations, shots = inputs.made("geometry", "stations.csv"), inputs.made("shots", "shots.csv")
        handed = list(filter(None, [inputs.made("headers", "picks.csv")])) or self.cruise.handed("picks")
        if handed and stations and shots:
            automatic = inputs.made("picks", "picks.csv")
            step = partial(_handed.take_in_picks, handed, stations, shots, automatic, edits)
            files = [*handed, stations, shots, *edits, *filter(None, [automatic])]
            stages.run(Stage("handed-picks", "Reading the picks", files, None, step))
        stages.sources[stages.results / "handed-picks" / "picks.csv"] = self.cruise.handed("picks")
        if "handed-picks" in stages.summaries:
            return dict(stages.summaries["handed-picks"]["by_station"])
        return {gather["station"]: gather["picks"] for gather in stages.summaries.get("picks", {}).get("gathers", ())}

    def clock_check(self, phases: set[str]) -> None:
        summaries, given = self.stages.summaries, self.inputs.of("relocate")
        if not phases & {"W", "WW"} or not given.keys() >= {"stations", "shots"}:
            return
        tables = {"stations": given["stations"], "shots": given["shots"], "picks": given["picks"][0]}
        uncorrected = summaries.get("gathers", {}).get("uncorrected", [])
        in_files = summaries.get("clock", {}).get("compared_in_files", [])
        deployments = (
            self.cruise.deployments()
            if summaries.keys() >= {"gathers", "clock"} and "skews" not in self.stages.failed
            else []
        )
        settings = (
            [vars(one) | {"path": None} for one in deployments],
            in_files,
            uncorrected,
            self.cruise.settings.ocean,
        )
        step = partial(check_clock_stage, tables, self.inputs.ocean, deployments, in_files, uncorrected)
        files = [*tables.values(), *_files_among(self.inputs.ocean.values())]
        self.stages.run(Stage("clock-check", "Checking the clocks", files, settings, step))

    def relocate(self, phases: set[str]) -> None:
        """`phases` are those that have been picked."""
        if phases & {"W", "WW"}:
            self.stages.run(self.stage("relocate", "The relocation", "relocate"))
            self._refuse_a_misfit()
        else:
            self.stages.wanting["relocate"] = "The relocation was skipped: there are no W or WW picks."
            self.stages.notes.append(self.stages.wanting["relocate"])

    def _refuse_a_misfit(self) -> None:
        """Where no position fits the water waves, the shot log is wrong, and so would be all that follows from it."""
        stages = self.stages
        if (rms_s := stages.summaries.get("relocate", {}).get("rms_s", 0)) <= _WORST_WATER_FIT_S:
            return
        stages.wanting["relocate"] = (
            f"{MISTIMED}: no station positions fit the water waves better than {1000 * rms_s:.0f} ms. The relocation, "
            "the models and the scan for earthquakes were skipped."
        )
        stages.notes.insert(0, stages.wanting["relocate"])
        for name in ("relocate", "clock-check"):
            stages.summaries.pop(name, None)
            stages.skip(name)

    def quality(self) -> None:
        if "picks" in self.stages.summaries:
            self.stages.run(self.stage("qc", "Checking the gathers", "qc", reuse=True))

    def profile(self, phases: set[str]) -> list[Stage]:
        if self.inputs.mistimed:
            return []
        if "P" in phases:
            return [self.stage("profile", "The profile", "invert profile")]
        self.stages.wanting["profile"] = "The profile was skipped: there are no P picks."
        return []

    def from_the_profile(self, phases: set[str]) -> list[Stage]:
        """The inversions that need no more than the picks and the profile, the longest first."""
        summaries, stages = self.stages.summaries, []
        if "profile" in summaries:
            stages.append(self.stage("tomo", "Tomography", "invert tomo", self._tomography))
            stages.append(self.stage("anisotropy", "The cos 2-theta fit", "invert anisotropy"))
            stages.append(self.stage("statics", "The thickness map", "invert statics"))
        if "profile" in summaries and "picks" in summaries:
            stages.append(self.stage("q", "Q", "invert q"))
        if "Scholte" in phases and not self.inputs.mistimed:
            stages.append(self.stage("scholte", "The Scholte-wave map", "invert scholte"))
        channels = {gather["channel"][1:] for gather in summaries.get("gathers", {}).get("gathers", ())}
        channels |= {channel["channel"][1:] for channel in summaries.get("qc", {}).get("channels", ())}
        if "relocate" in summaries and channels & {"H2", "HE"}:
            stages.append(self.stage("orient", "Orienting the sensors", "orient"))
        return stages

    def _tomography(self, *, out: Path, **survey: Any) -> Summary:
        """The console goes on from its last model, if that still serves. A quick look starts afresh, so that its model
        does not depend on the order in which the data came."""
        picks, last = self.stages.summaries["profile"]["picks"], self.stages.results / "model.nc"
        if picks < (fewest := _PICKS_A_STATION * len(read_stations(survey["stations"])[1])):
            raise TooLittle(f"it waits for {fewest} P picks, and has {picks}")
        if self.inputs.live_picks is None or not last.exists() or survey.keys() & {"profile", "model"}:
            summary = shipboard.invert_tomo(**survey, out=out)
        else:
            try:
                summary = shipboard.invert_tomo(**survey, out=out, model=last)
            except InputError:
                summary = shipboard.invert_tomo(**survey, out=out)
        write_if_changed(last, (out / "model.nc").read_bytes())
        return summary

    def listed_map(self) -> None:
        """For a cruise that has no relocation to draw its own."""
        given = self.inputs.of("model times")
        if "relocate" not in self.stages.summaries and given.keys() >= {"stations", "shots"}:
            tables = given["stations"], given["shots"], given.get("bathymetry")
            self.stages.run(
                Stage("map", "The map", list(filter(None, tables)), None, partial(_paperwork.draw_listed, *tables))
            )

    def metadata(self) -> None:
        cruise, stations = self.cruise, self.inputs.made("geometry", "stations.csv")
        if stations is None or read_stations(stations)[0].origin is None:
            return
        tables = [self.stages.results / name for name in ("stations.csv", "orientations.csv")]
        inputs = [cruise.file, *tables, *self.inputs.sync(), *self.inputs.archives()]
        self.stages.run(
            Stage(
                "metadata",
                "StationXML",
                inputs,
                None,
                lambda out: shipboard.stationxml(cruise.root, out=out / "stations.xml"),
            )
        )
