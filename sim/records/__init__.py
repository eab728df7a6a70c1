"""Refraction records that are as hard to pick as field records, each with its true first breaks.

Everything about a record is drawn at random, within wide limits: the ground, the spread, the source, the sampling, the
noise and the faults. The picker's scorer is trained on them. Read `_record.py` first.

    _record.py     puts a record together
    _surveys.py    the ground and the spread, and so the time and size of every arrival
    _wavelets.py   the shape of an arrival
    _noise.py      noise, interference and faults
"""
