"""Arrival times from waveforms."""
