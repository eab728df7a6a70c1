"""Digitizer drivers. Read `_digitizer.py` first: it says what a driver is, and defines the events that it gives.

Each device has a codec, which turns bytes into typed messages and back (`_board.py`, `_earthdata.py`, `_gcf.py`), and a
`_driver.py` file beside it, which starts the device, asks again for lost data and hands on samples in order.
"""
