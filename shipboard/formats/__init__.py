"""Readers and writers: the only place that knows a file layout.

A reader tells a file's format from its content, and returns the types of `shipboard.experiment` or `shipboard.ocean`.
It refuses bad input with an `InputError` that names the file, the line and the cause, and warns of any guess.

- `navigation`: stations, shot logs and acoustic ranging logs. Read its `_geometry.py` first.
- `recorders`: the raw files of seafloor recorders, and clock comparisons.
- `traces`: SEG-Y, Seismic Unix and SEG-2.
- `picks`: picks of shots and of earthquakes.
- `water`: sound-speed casts and bathymetry.
- `models`: velocity models, profiles and maps.
"""
