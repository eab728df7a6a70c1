"""Files of picks. Read `_pick_files.py` first: it reads the picks of shots, and matches them to a survey's geometry.

- `_line_picks`: rayinvr, tomo2d and pyGIMLi, which know a shot or a station only by its place on a line.
- `_edited_picks`: keeps a person's changes to the picker's table when the picker runs again.
- `_quake_picks` and `_quakeml`: the picks of earthquakes, and their catalogue.
"""
