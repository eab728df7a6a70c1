"""The waveform archive: miniSEED 2 in an SDS tree, with one file for each channel and day.

Read `_mseed.py` first, for the `Block` of samples that everything here passes around. `_writer.py` then appends blocks
to the archive, and `_reader.py` reads time windows back from any miniSEED files.
"""
