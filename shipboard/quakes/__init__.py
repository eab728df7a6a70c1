"""Microearthquakes: detection, phase picking, location, and joint inversion with the shots.

There are three steps. Each has a main file, which explains its method, and a `_job.py` that reads and writes the files.

1. `_detection.py` scans continuous recordings. It uses `_triggers.py` (STA/LTA), `_association.py` (which triggers
   belong together) and `_quake_onsets.py` (AIC picks of P and S). Read it first.
2. `_location.py` finds hypocentres by a grid search and robust least squares.
3. `_joint_inversion.py` solves for 1-D Vp and Vs, hypocentres and station corrections together.

Steps 2 and 3 share `_location_inputs.py` (picks and stations in), `_catalogue.py` (events out), `_sizes.py` (error
ellipsoids, gaps and magnitudes) and `_location_figure.py`.
"""
