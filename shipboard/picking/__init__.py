"""Arrival times from waveforms: first breaks, water waves and Scholte waves. Also the quality control of gathers.

Read `_pick_job.py` first, which says how a station is picked, and then `_picker.py`. The picker counts time in samples
and frequency in cycles per sample. Its windows are measured in periods of the gather's own dominant frequency.

obsdeck pick
    _pick_job.py       reads the gathers, keeps a person's edits, and writes the table of picks
    _picker.py         picks the phases of one station, each in the light of the others
    _water_waves.py    the direct water wave (W) and its first multiple (WW)
    _water_search.py   finds the water wave when the headers give no depth
    _hyperbola.py      fits a moveout curve to the water waves' picks
    _first_breaks.py   the first arrival through the crust (P), followed from trace to trace by _tracking.py
    _scholte_waves.py  the slow wave along the seafloor (Scholte)
    _energy.py, _onsets.py, _channels.py
                       what those share: rises in energy, exact onsets, and combining channels
obsdeck qc
    _qc_job.py         writes the tables and warnings, from the measures in _quality.py; _qc_figure.py draws them
obsdeck picks
    _exchange_job.py   converts picks to and from other programs' formats
"""
