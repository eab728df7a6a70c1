"""Codecs of the gear on deck and on the source: firing box, altimeters, winch, gyro and ranging deck unit.

Each file is one kind of device, and stands alone. Read `_firing_box.py` first. `_hold_port.py` is the network port by
which anyone aboard can hold fire.
"""
