"""Devices: one codec per wire protocol, and the serial link that carries them."""

__all__: list[str] = []
