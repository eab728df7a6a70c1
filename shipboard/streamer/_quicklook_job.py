"""`streamer quicklook`: every streamer step that the line allows, and a report."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from obsdeck.basics._arguments import PathLike, Paths, as_paths
from obsdeck.basics._errors import InputError, RunError
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Output, Summary, output
from shipboard.jobs._report import write_report
from shipboard.streamer._ava_job import AvaSettings, analyse_lens
from shipboard.streamer._datuming_job import DatumSettings, redatum_line
from shipboard.streamer._migration_job import MigrationSettings, migrate_line
from shipboard.streamer._preparation import Preparation, prepared
from shipboard.streamer._prepare_job import describe_preparation
from shipboard.streamer._stack_job import PARTIAL_STACKS, stack_line
from shipboard.streamer._velocity_inputs import VelocityOptions


def quicklook_streamer(
    files: Paths,
    *,
    out: PathLike,
    velocity: PathLike | float | None = None,
    profile: PathLike | None = None,
    sound_speed_m_s: float = 1500.0,
) -> Summary:
    """Run prepare, stack, migrate, redatum and ava with their defaults, and write a report.

    If the line does not allow redatuming or AVA, the report says why and the rest is still done.

    Parameters
    ----------
    files
        One line's shot gathers, raw or prepared, as SEG-Y or SU files or folders of them.
    out
        The folder for `index.html`, and for a folder of each step's name. No `prepared.sgy` is written.
    velocity
        One RMS velocity in m/s, or a table of them as for `stack_streamer`. The default is to pick them by semblance.
    profile
        In place of `velocity`, interval velocities: a table of `depth_m` below the seafloor and `vp_m_s`.
    sound_speed_m_s
        The water's mean speed of sound, in m/s. The default is 1500.

    Returns
    -------
    dict
        The summary. Beside the keys that every step has, it holds:

        - `steps`: the summary of each step that was done, by name.
        - `not_done`: the reason for each that was not, by name.
        - `report`: the path of `index.html`.
    """
    options = VelocityOptions.of(velocity, profile, stretch=1.0)
    files = as_paths(files)
    inputs = {"files": files, **options.inputs}
    settings = {"sound_speed_m_s": sound_speed_m_s}
    done: dict[str, Summary] = {}
    not_done: dict[str, str] = {}

    @contextmanager
    def step(name: str, optional: bool = False) -> Iterator[Output]:
        """Give a step its own folder. If an optional one fails, note why and go on."""
        try:
            with output(f"streamer {name}", result.folder / name, inputs, settings) as step_result:
                yield step_result
        except (InputError, RunError) as error:
            if not optional:
                raise
            not_done[name] = f"Not done: {error}."
        else:
            done[name] = step_result.summary
            result.warnings += step_result.summary["warnings"]

    with output("streamer quicklook", Path(out), inputs, settings) as result:
        with prepared(TraceFiles(files), Preparation(sound_speed_m_s), result.folder) as line:
            with step("prepare") as step_result:
                describe_preparation(line, step_result)
            with step("stack") as step_result:
                velocities = stack_line(line, options, PARTIAL_STACKS, None, step_result)
            with step("migrate") as step_result:
                migrate_line(line, velocities, MigrationSettings(), options.stretch, step_result)
            with step("redatum", optional=True) as step_result:
                redatum_line(line, DatumSettings(), step_result)
        with step("ava", optional=True) as step_result:
            angle_gathers = TraceFiles([result.folder / "migrate" / "angles.sgy"])
            analyse_lens(angle_gathers, AvaSettings(water_m_s=sound_speed_m_s), step_result)
        write_report(result.folder / "index.html", files[0].stem, result.folder, done, not_done, result.warnings)
        result.summary |= {"steps": done, "not_done": not_done, "report": Path(out) / "index.html"}
    return result.summary
