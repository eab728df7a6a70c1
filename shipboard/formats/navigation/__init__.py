"""Where the stations and shots were. Read `_geometry.py` first: it turns these files into a `Geometry`.

- Stations: `_station_lists` reads StationXML and hypoDD's list, `_stationxml` writes StationXML, and `_ranging_logs`
  reads and writes acoustic surveys.
- Shots: `_shot_log_reader` and `_p190_sps` read one log, `_shots` moves its shots to the source, `_shot_merging` merges
  several logs, and `_shot_log_writers` writes them.
- Both: `_site_table` has the columns that they share, and `_geometry_warnings` looks for wrong units.
"""
