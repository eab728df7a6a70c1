"""Readers for the files that describe the ocean. Read `_cast_files.py` first.

- `_cast_files`: sound-speed casts.
- `_bathymetry`: grids, soundings and profiles of the seafloor. `_sounding_files` parses those that are text.
"""
