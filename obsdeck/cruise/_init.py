"""`obsdeck init`: start a cruise folder."""

from pathlib import Path

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import staged


def start_cruise(folder: Path) -> None:
    """Write a commented cruise.toml, and an empty table of stations unless there is one."""
    if (folder / "cruise.toml").exists():
        raise InputError("already holds a cruise.toml, which was left as it is", folder)
    template = Path(__file__).with_name("cruise.toml")
    with staged(folder) as scratch:
        (scratch / "cruise.toml").write_bytes(template.read_bytes())
        if not (folder / "stations.csv").exists():
            (scratch / "stations.csv").write_text("station,latitude,longitude,depth_m\n")
