"""Finite differences for elastic and acoustic waves in 2-D.

Read `_kernel.py` first: it gives the scheme. `_lanes.py` has the vector instructions that it is written in.
`_mesh.py` chooses the grid and the time step, and `_medium.py` turns water and rock into the grid's coefficients.
`_solver.py` holds one run, `_seismograms.py` gives its traces physical units, and `_adjoint.py` gives the gradient of a
misfit.
"""
