"""What the instrument and the ship share. Each folder may import only those above it in this list.

basics/    time, errors, warnings, files and names
tables/    reading the tables that people write, and writing plain CSV
cruise/    the cruise file, the cruise folder and the deck sheets
archive/   the miniSEED waveform archive
journals/  append-only journals, and the telemetry messages

`_cli.py` is the `obsdeck` command itself.
"""

from obsdeck.basics._errors import InputError, RunError

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "__version__"]
