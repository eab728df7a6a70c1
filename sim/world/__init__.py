"""The truth of a simulated cruise: ocean, crust, stations, shots and earthquakes, and the waveforms that follow.

Read `_scenarios.py` for the three cruises, and then `_world.py` for what a shot sends to a station.
"""
