"""Finding users' files, and writing outputs that appear whole or not at all."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from obsdeck._errors import InputError, RunError


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot be read: {(error.strerror or str(error)).lower()}", path)


def files_in(paths: Iterable[Path]) -> list[Path]:
    """The files named, and those anywhere under the folders named, without hidden ones."""
    found: list[Path] = []
    for path in paths:
        if path.is_dir():
            inside = (p for p in sorted(path.rglob("*")) if p.is_file())
            found += [p for p in inside if not any(part.startswith(".") for part in p.relative_to(path).parts)]
        elif path.exists():
            found.append(path)
        else:
            raise InputError("no such file or folder", path)
    return list(dict.fromkeys(found))


def sync_folder(folder: Path) -> None:
    """Make a new or renamed file's name survive a power cut."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file so that a power cut leaves either the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def free_bytes(folder: Path) -> int:
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return 0


def digest(path: Path) -> str:
    """SHA-256, read from the disk itself and not from the cache."""
    with path.open("rb") as stream:
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return hashlib.file_digest(stream, "sha256").hexdigest()


def set_aside(path: Path, readable: bool = False) -> Path:
    """Under a hidden name, unless it holds recordings that must stay `readable`."""
    mark = digest(path)[:12]
    aside = path.with_name(f".{path.name}.{mark}.superseded")
    if readable:  # a day file's name ends in its day, and not in a suffix
        aside = (
            path.with_name(f"{path.name}-{mark}")
            if path.suffix[1:].isdigit()
            else path.with_stem(f"{path.stem}-{mark}")
        )
    path.replace(aside)
    return aside


@contextmanager
def staged(out: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `out` only if the block succeeds and none would replace an input."""
    if out.exists() and not out.is_dir():
        raise InputError("is a file, but the output needs a folder", out)
    created = not out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".staging-", dir=out))
    except OSError as error:
        raise InputError(f"cannot be written: {(error.strerror or '').lower()}", out) from None
    try:
        yield scratch
        moves = [(p, out / p.relative_to(scratch)) for p in sorted(scratch.rglob("*")) if p.is_file()]
        protected = {path.resolve() for path in inputs}
        for _, target in moves:
            if target.resolve() in protected:
                raise InputError("is an input, and the output would replace it; choose another --out", target)
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if created and not any(out.iterdir()):
            out.rmdir()


@contextmanager
def held_alone(folder: Path, otherwise: str) -> Iterator[None]:
    """Keeps other processes out of a folder. The lock is on the folder itself, and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written: {(error.strerror or '').lower()}", folder) from None
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(otherwise) from None
        except OSError:  # a file system without locks
            pass
        yield
    finally:
        os.close(handle)
