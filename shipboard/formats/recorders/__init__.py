"""The raw files of seafloor recorders, and the files that say how their clocks ran.

Read `_recorder_file.py` first: each recorder's format is a subclass of its `RecorderFile`.

- `_gcf_file`: Guralp GCF.
- `_kum_6d6`: K.U.M. 6D6. `_kum_frames` splits its data into frames, and times the samples.
- `_lcheapo`: LCHEAPO 2000. `_lcheapo_blocks` decodes its blocks, and mends their time tags.
- `_clock_files`: comparisons of recorders' clocks with GPS.
"""
