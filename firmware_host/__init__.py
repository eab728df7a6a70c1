"""Devices: one codec for each wire protocol, and the links that carry them.

digitizers/  the drivers of the digitizers
timing/      UTC and position from a GPS receiver
deck_gear/   the firing box, altimeters and other sensors
links/       ports, and the loop that runs a program on them

The public names are what a new digitizer driver needs; see `Digitizer`.
"""

from firmware_host.digitizers._digitizer import (
    ClockUnset,
    Digitizer,
    DigitizerEvent,
    DigitizerSetup,
    Health,
    Notice,
    PpsLatch,
    Samples,
    Send,
)

__all__ = [
    "ClockUnset",
    "Digitizer",
    "DigitizerEvent",
    "DigitizerSetup",
    "Health",
    "Notice",
    "PpsLatch",
    "Samples",
    "Send",
]
