"""The shots table beside the journal, which is never replaced by one that lacks any of its shots."""

import contextlib
from pathlib import Path

from instrument._shooting._ledger import Ledger
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import digest, staged, write_whole
from obsdeck.cruise._shooting_settings import Source
from obsdeck.journals._shot_records import shot_columns
from obsdeck.tables._table import has_rows, read_table, write_table

_SHOTS_PER_SKIP = 200  # for each so many shots in the table, one more new shot is awaited before it is rewritten
_CHECKSUM_DIGITS = 12  # in the name of a table that is set aside


def _shot_numbers_in(path: Path) -> set[int]:
    if path.exists() and has_rows(path):
        return set(read_table(path, "shot").numbers("shot").astype(int))
    return set()


class ShotsTable:
    """Keeps the table of fired shots up to date with the ledger.

    Raises InputError if the table goes on beyond the journal, which has then been lost, cut short or replaced. A table
    with any other shot that the journal lacks is first copied aside.
    """

    def __init__(self, path: Path, ledger: Ledger, source: Source) -> None:
        self._path = path
        self._ledger = ledger
        self._source = source
        self._shots_written: int | None = None

        in_table = _shot_numbers_in(path)
        if in_table and (ledger.highest_shot is None or max(in_table) > ledger.highest_shot):
            # The table may have lagged behind the journal, by as many shots as it awaits between rewrites.
            first_unused = max(in_table) + 2 + len(in_table) // _SHOTS_PER_SKIP
            raise InputError(
                f"has shots up to {max(in_table)}, which the journal beside it lacks. Put the journal back. If it is "
                f"lost, rename this table, set first_shot = {first_unused} under [source], and see for yourself to any "
                "shutdown, lockout or hanging source",
                path,
            )
        in_journal = {shot.shot for shot in ledger.shots if shot.outcome == "shot"}
        if in_table - in_journal:
            copy = path.with_stem(f"{path.stem}-{digest(path)[:_CHECKSUM_DIGITS]}")
            write_whole(copy, path.read_bytes())
            ledger.warnings.append(f"{path} has shots that the journal lacks, and was kept as {copy.name}.")

    def write(self, sparingly: bool = False) -> None:
        """Rewrite the table if it lacks a shot or, `sparingly`, if it lacks enough for its length.

        The journal is the record, so a failure here stops nothing.
        """
        fired = [shot for shot in self._ledger.shots if shot.outcome == "shot"]
        new_shots_needed = 1
        if sparingly:
            new_shots_needed += len(fired) // _SHOTS_PER_SKIP
        if self._shots_written is None or len(fired) >= self._shots_written + new_shots_needed:
            self._shots_written = len(fired)
            with contextlib.suppress(OSError, InputError), staged(self._path.parent) as folder:
                write_table(folder / self._path.name, shot_columns(fired, self._source))
