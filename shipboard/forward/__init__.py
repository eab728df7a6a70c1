"""Forward modelling: the travel times and seismograms that a given earth produces.

Read `_layers.py` first. Each solver's file opens with its theory.

Method                       Solver                          Around it
1-D rays                     _layers.py                      _water_leg.py adds the path through the water
2-D and 3-D first arrivals   _eikonal.py, _grid_rays.py      _grid_times.py runs both on a _grid_model.py; _lookup.py
Tables for earthquakes       _quake_times.py                 built by _eikonal.py
Reflectivity synthetics      _reflectivity.py, _kennett.py   _elastic.py, _wavenumbers.py, _spread.py, _synthetics.py
Reflection coefficients      _zoeppritz.py
Finite differences           waves/
"""
