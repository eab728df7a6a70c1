"""Devices: one codec per wire protocol, and the serial link that carries them. The public names serve a new driver."""

from firmware_host._digitizer import (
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
