"""Makes a cruise of the files that a ship and an instrument pool hand over. Read `_init.py` first.

_recognise.py       What each file is, by its content
_selection.py       Which file is taken, where two could be the same thing
_lacks.py           What the cruise still lacks, and what a shot log's header states
"""
