"""The crust as a stack of layers: a 1-D profile, and what the data show beyond it.

Read `_profile.py` first, since most of the other methods start from its result.

    _profile.py       P velocity against depth, from first arrivals
    _statics.py       shot and station corrections, and the thickness of the surface layer
    _anisotropy.py    azimuthal anisotropy
    _scholte.py       a map of shear velocity, from Scholte waves
    _attenuation.py   Q by layer, from the t* that `_t_star.py` measures

A `*_job.py` file is a command: it reads the inputs, calls the method and writes the results. A `*_figure.py` file
draws them. `_reflectivity_job.py` makes synthetic gathers with the solver in `shipboard/forward`. `_from_picks.py`
gives other inversions their starting profile.
"""
