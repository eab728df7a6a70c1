"""The types that describe an experiment, and the numerical tools that every method shares.

Read `_tables.py` first: it defines the stations, shots and picks that the other folders pass around.

- Geometry: `_frame` (the local map), `_axis` (the line of a 2-D model), `_lines` (shot lines), `_streamer_line`.
- Data: `_gather`, `_panel` (traces prepared for picking), `_band`, `_drift` (clocks), `_stacking_velocities`.
- Numerical tools: `_least_squares`, `_smoothing`, `_robust`, `_ellipses`, `_signal`.
- Parallel work: `_threads`, `_processes`, `_executor` (a cluster).
"""
