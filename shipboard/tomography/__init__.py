"""First-arrival travel-time tomography in 2-D and 3-D, and the times that a given model predicts.

Read `_tomography.py` first: it gives the method. `_grids.py` lays out the model, `_linear_system.py` holds the unknowns
and the linearised equations, and `_appraisal.py` tests resolution and scans for anisotropy.

`_tomography_job.py` is `obsdeck invert tomo`, with `_anisotropy_modes.py` for its `--anisotropy` option and
`_tomography_results.py` for what it writes. `_times_job.py` is `obsdeck model times` and `obsdeck model rays`. The
figures are in `_model_figure.py` and `_fit_figure.py`. The rays themselves are traced in `shipboard/forward`.
"""
