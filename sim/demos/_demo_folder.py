"""A demo replaces an earlier demo and nothing else, so that no real cruise can be lost to it."""

import json
import shutil
from collections.abc import Iterable
from pathlib import Path

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in, locked_folder, write_whole

_MARK = Path("truth", "demo.json")
_DERIVED = {"results", "report", "deck"}


def earlier_demo(out: Path) -> list[Path]:
    """What an earlier demo left in `out`. Anything else there is refused."""
    if not out.is_dir() or not any(out.iterdir()):
        return []
    try:
        mark = json.loads((out / _MARK).read_text())
        made = set(mark["files"])
        folders = _DERIVED | set(mark.get("folders", ()))
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError("is not empty, and holds no earlier demo; choose another --out", out) from None
    for path in files_in([out]):
        name = path.relative_to(out)
        if name.as_posix() not in made and name.parts[0] not in folders:
            raise InputError(f"holds {name}, which the demo did not write; move it, or choose another --out", out)
    return [out / name for name in {Path(name).parts[0] for name in made | folders} if name != ".." and "/" not in name]


def clear_demo(out: Path, earlier: Iterable[Path]) -> None:
    if (out / "deck").is_dir():
        with locked_folder(out / "deck", f"a console is running on {out}; stop it, or choose another --out"):
            pass
    for path in earlier:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def mark_demo(root: Path, scenario: str, seed: int, files: Iterable[str], folders: Iterable[str] = ()) -> None:
    """`folders` are the demo's with all that comes to be in them."""
    mark = {
        "version": 1,
        "scenario": scenario,
        "seed": seed,
        "files": [*files, _MARK.as_posix()],
        "folders": [*folders],
    }
    write_whole(root / _MARK, json.dumps(mark, indent=1).encode())
