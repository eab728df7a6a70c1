"""Whole cruises: the demo on virtual time, the live demo, and rehearsals on pseudo-terminals.

Read `_demo.py` first, and then `_voyage.py`, which plays the real programs against the simulated devices.
"""
