"""Where the instruments and shots were, which way the sensors pointed, and whether the clocks were right.

Read `_relocation.py` first, and then `_ranging.py`.

    _relocation.py    stations, shots, clocks and sound speed together, from water-wave picks
    _ranging.py       one instrument's position, from a ship's acoustic ranging survey
    _orientation.py   the azimuths of the horizontal sensors, from the water wave's polarisation
    _clock_check.py   clock corrections tested against the water waves

A `*_job.py` file is a command: it reads the inputs, calls the method and writes the results. A `*_figure.py` file
draws them. The other files are parts of the methods above.
"""
