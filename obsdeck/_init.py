"""`obsdeck init`: start a cruise folder."""

from pathlib import Path

from obsdeck._errors import InputError
from obsdeck._files import staged


def start_cruise(folder: Path) -> None:
    """Writes a commented cruise.toml, and an empty table of stations."""
    if (folder / "cruise.toml").exists():
        raise InputError("already holds a cruise.toml, which was left as it is", folder)
    with staged(folder) as scratch:
        (scratch / "cruise.toml").write_bytes(Path(__file__).with_name("cruise.toml").read_bytes())
        if not (folder / "stations.csv").exists():
            (scratch / "stations.csv").write_text("station,latitude,longitude,depth_m\n")
