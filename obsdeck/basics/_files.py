"""Finding users' files, and writing outputs that appear whole or not at all."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from obsdeck.basics._errors import InputError, RunError

_CHECKSUM_DIGITS = 12  # of the SHA-256, in the name of a file that is set aside


def unreadable(path: Path, error: OSError) -> InputError:
    """Build the error for a file that could not be read."""
    reason = error.strerror or str(error)
    return InputError(f"cannot be read: {reason.lower()}", path)


def _unwritable(folder: Path, error: OSError) -> InputError:
    reason = error.strerror or ""
    return InputError(f"cannot be written: {reason.lower()}", folder)


def _files_under(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.rglob("*")) if path.is_file()]


def _is_hidden(relative_path: Path) -> bool:
    return any(part.startswith(".") for part in relative_path.parts)


def files_in(paths: Iterable[Path]) -> list[Path]:
    """List the files named, and those anywhere under the folders named but for hidden ones. Each comes once."""
    files: list[Path] = []
    for path in paths:
        if path.is_dir():
            files += [file for file in _files_under(path) if not _is_hidden(file.relative_to(path))]
        elif path.exists():
            files.append(path)
        else:
            raise InputError("no such file or folder", path)
    return list(dict.fromkeys(files))


def sync_folder(folder: Path) -> None:
    """Make a new or renamed file's name survive a power cut."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file atomically, so that a power cut leaves either the old content or the new."""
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
    """Return the free space on a folder's disk, or 0 if it cannot be read."""
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return 0


def digest(path: Path) -> str:
    """Compute a file's SHA-256 in hexadecimal, reading from the disk itself and not from the cache."""
    with path.open("rb") as stream:
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return hashlib.file_digest(stream, "sha256").hexdigest()


def set_aside(path: Path, readable: bool = False) -> Path:
    """Rename a file, with part of its checksum in the new name, so that another can take its place.

    Returns the new path. It is hidden, unless the file holds recordings that must stay `readable`.
    """
    checksum = digest(path)[:_CHECKSUM_DIGITS]
    if not readable:
        aside = path.with_name(f".{path.name}.{checksum}.superseded")
    elif path.suffix[1:].isdigit():  # a day file's name ends in its day, and not in a suffix
        aside = path.with_name(f"{path.name}-{checksum}")
    else:
        aside = path.with_stem(f"{path.stem}-{checksum}")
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
        raise _unwritable(out, error) from None
    try:
        yield scratch
        _move_files(scratch, out, inputs)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if created and not any(out.iterdir()):
            out.rmdir()


def _move_files(scratch: Path, out: Path, inputs: Iterable[Path]) -> None:
    """Move every file under `scratch` to its place under `out`, after checking that none would replace an input."""
    targets = {source: out / source.relative_to(scratch) for source in _files_under(scratch)}
    protected = {path.resolve() for path in inputs}
    for target in targets.values():
        if target.resolve() in protected:
            raise InputError("is an input, and the output would replace it; choose another --out", target)
    for source, target in targets.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


@contextmanager
def locked_folder(folder: Path, busy_message: str) -> Iterator[None]:
    """Lock a folder against other processes, or raise RunError with `busy_message` if another has the lock.

    The lock is on the folder itself, and ends with the process.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(busy_message) from None
        except OSError:  # a file system without locks
            pass
        yield
    finally:
        os.close(handle)
