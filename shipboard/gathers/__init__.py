"""From a recorder's own files to receiver gathers and record sections.

Read `_cut.py` first. It cuts a gather, which has one trace for each shot, out of a continuous recording.

obsdeck convert  _convert_job.py converts a recorder's files to miniSEED.
obsdeck clock    _clock_job.py corrects miniSEED for clock drift, with _retime.py and _clock_figure.py.
obsdeck shots    _shots_job.py writes a cruise's shots as tables and logs.
obsdeck gather   _gather_job.py writes SEG-Y gathers, with _cut.py and _deployed.py.
obsdeck section  _section_job.py draws a record section, with _section_figure.py and _line_sections.py.

For later subjects, _picks_figure.py draws the picker's record sections, and _windows.py measures windows of traces.
"""
