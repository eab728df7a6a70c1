"""What the instrument and the ship share: time, errors, the cruise file, journals and the waveform archive."""

from obsdeck._errors import InputError, RunError

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "__version__"]
