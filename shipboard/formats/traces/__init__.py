"""Files of seismic traces. Read `_segy_layout.py` first: it describes SEG-Y, and names the header fields in use.

- `_segy_reader` and `_seg2` read a file as a gather, and `_segy_writer` writes a receiver gather.
- `_trace_files` and `_streamer_writer` read and write streamer lines, which are too large for memory.
"""
