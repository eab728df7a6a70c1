"""The quick look: all processing from a cruise's files to its report. Read `_pipeline.py` first.

_pipeline.py            The table of stages, and the runner that goes through it
_stage.py               What a row of the table means, and how it becomes work to do
_inputs.py              The inputs that rows name; `_conditions.py` has their conditions
_state.py, _results.py  What a run has so far, and the stamps by which unchanged work is not repeated
_*_stages.py            The functions of those stages that are more than one command
_run.py, _whole.py      `obsdeck quicklook`, and its report, whose first screen is written by `_overview.py`
_step_settings.py       A command's options in cruise.toml; `_command_defaults.py` is its --cruise option
"""
