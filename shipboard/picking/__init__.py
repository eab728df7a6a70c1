"""Arrival times from waveforms: first breaks, water waves and Scholte waves. Also the quality control of gathers.

Read `_picker.py` first, which picks the phases of one station, and then `_first_breaks.py`. The picker counts time in
samples and frequency in cycles per sample, unless a name has a unit. Its windows are measured in periods.

obsdeck pick
    _pick_job.py       keeps a person's edits, and writes the table of picks; _station_picks.py does one station
    _steering.py       a user's limits and guide, which _steering_inputs.py reads
    _first_breaks.py   the first arrival through the crust (P). Its opening lists its steps, and the file of each
    _network.py        the neural networks that score first breaks, with their weights in scorer.npz
    _survey_check.py   compares first breaks between stations and lines, for the quick look
    _water_waves.py    the direct water wave (W) and its first multiple (WW), followed by _tracking.py
    _water_search.py   finds the water wave when the headers give no depth
    _water_moveout.py  holds the water waves' picks to the curve that _hyperbola.py fits
    _scholte_waves.py  the slow wave along the seafloor (Scholte)
    _energy.py, _onsets.py, _tangent.py, _channels.py
                       what those share: rises in energy, exact onsets, and combining channels
obsdeck qc
    _qc_job.py         writes the tables and warnings, from the measures in _quality.py; _qc_figure.py draws them
obsdeck picks
    _exchange_job.py   converts picks to and from other programs' formats
"""
