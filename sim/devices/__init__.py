"""Simulated devices, which send the same bytes as real ones, and the faults that can be put on them.

Read `_device.py` first. `_bench.py` serves the devices on pseudo-terminals in real time.
"""
