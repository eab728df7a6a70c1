"""The shots table beside the journal, which is never replaced by one that lacks any of its shots."""

import contextlib
from pathlib import Path

from instrument._shooting._ledger import Ledger
from obsdeck._errors import InputError
from obsdeck._files import digest, staged, write_whole
from obsdeck._shooting_settings import Source
from obsdeck._shot_records import shot_columns
from obsdeck._table import has_rows, read_table, write_table

_SHOTS_A_REWRITE = 200  # the table is rewritten one shot less often for each so many


class ShotsTable:
    """Raises InputError if the table goes on beyond the journal, which has then been lost, cut short or replaced."""

    def __init__(self, path: Path, ledger: Ledger, source: Source) -> None:
        self._path, self._ledger, self._source = path, ledger, source
        self._written: int | None = None
        tabled = (
            set(read_table(path, "shot").numbers("shot").astype(int)) if path.exists() and has_rows(path) else set()
        )
        if tabled and (ledger.highest_shot is None or max(tabled) > ledger.highest_shot):
            unused = max(tabled) + 2 + len(tabled) // _SHOTS_A_REWRITE
            raise InputError(
                f"has shots up to {max(tabled)}, which the journal beside it lacks. Put the journal back. If it is "
                f"lost, rename this table, set first_shot = {unused} under [source], and see for yourself to any "
                "shutdown, lockout or hanging source",
                path,
            )
        if tabled - {shot.shot for shot in ledger.shots if shot.outcome == "shot"}:
            write_whole(kept := path.with_stem(f"{path.stem}-{digest(path)[:12]}"), path.read_bytes())
            ledger.warnings.append(f"{path} has shots that the journal lacks, and was kept as {kept.name}.")

    def write(self, sparingly: bool = False) -> None:
        """The journal is the record, so a failure here stops nothing."""
        shots = [shot for shot in self._ledger.shots if shot.outcome == "shot"]
        every = 1 + len(shots) // _SHOTS_A_REWRITE * sparingly
        if self._written is None or len(shots) >= self._written + every:
            self._written = len(shots)
            with contextlib.suppress(OSError, InputError), staged(self._path.parent) as folder:
                write_table(folder / self._path.name, shot_columns(shots, self._source))
