"""Finite-difference synthetics, wave-equation travel-time tomography and waveform inversion, along one line.

Read `_inversion.py` first: it gives the method. `_stage.py` sets up one band and gives the misfit's gradient, from the
misfits of `_misfits.py`, the wavelet of `_wavelet.py` and the medium of `_rock.py`. `_observations.py` holds the data,
`_checkpoints.py` lets a stopped run resume, and `_porosity.py` turns the result into porosity and permeability.

`_inversion_job.py` is `obsdeck invert waveform`. `_data_inputs.py` reads its gathers, `_inversion_setup.py` chooses its
grid and settings, and `_inversion_results.py` writes its results. `_modelling_job.py` is `obsdeck model waves`, whose
runs `_runs.py` plans. Both set their survey on a plane with `_plane_inputs.py`, and draw with `_inversion_figure.py`.
The finite differences themselves are in `shipboard/forward/waves`.
"""
