"""`obsdeck init`: start a cruise folder."""

from pathlib import Path
from typing import Annotated

import typer

from obsdeck._errors import InputError
from obsdeck._files import staged


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new cruise folder.")]) -> None:
    """Start a cruise folder with a commented cruise.toml.

    Example: obsdeck init my-cruise
    """
    if (folder / "cruise.toml").exists():
        raise InputError("already holds a cruise.toml, which was left as it is", folder)
    with staged(folder) as scratch:
        (scratch / "cruise.toml").write_bytes(Path(__file__).with_name("cruise.toml").read_bytes())
        if not (folder / "stations.csv").exists():
            (scratch / "stations.csv").write_text("station,latitude,longitude,depth_m\n")
    print(f"Edit {folder / 'cruise.toml'}, and list the drop positions in {folder / 'stations.csv'}.")
