"""Store and forward: decides which bytes of a unit's files the ship still lacks.

The files only grow, so a byte's offset is its sequence number. One message is under way at a time, and the hub's
receipt says where to go on from. Of a file that the hub has not yet spoken of, an empty piece is sent, as a question.
"""

import os
import zlib
from collections.abc import Sequence
from pathlib import Path

from obsdeck.journals._messages import CHECKED_BYTES, Files, Piece, Receipt

RECORDER_FILES = ("clock.jsonl", "journal.jsonl", "archive/*/*/*/*.D/[!.]*", "overlaps/*/*/*/*.D/[!.]*")

# Messages are sized to what the link carries in a second or so.
_FIRST_MESSAGE_BYTES = 16 << 10
_LEAST_MESSAGE_BYTES = 2 << 10
_MOST_MESSAGE_BYTES = 512 << 10
_QUICK_S = 0.5  # after a receipt that is quicker, the size is doubled
_SLOW_S = 3.0  # after one that is slower, or none, it is halved
_MOST_PIECES = 200  # in a message


def _sending_order(path: Path) -> str:
    """A sort key that puts the journals first, and then the day files by their date."""
    if path.suffix == ".jsonl":
        return ""
    return path.name[-len("YYYY.DDD") :]


class Forwarder:
    """Forwards the files under `root` that match `patterns`. `session` names this run of the program.

    `backlog_bytes` is how much the hub lacks, and is None until it has answered for every file.
    """

    def __init__(self, root: Path, patterns: Sequence[str], session: str) -> None:
        self.backlog_bytes: int | None = None
        self._root = root
        self._patterns = patterns
        self._session = session
        self._sizes: dict[str, int] = {}  # of the files here, in the order of sending
        self._hub_sizes: dict[str, int] = {}  # of the hub's copies, by its receipts
        self._sequence = 0  # of the message under way
        self._message_bytes = _FIRST_MESSAGE_BYTES

    def forget(self) -> None:
        """Forget what the hub holds, since it is another, or was restarted."""
        self._hub_sizes = {}
        self.backlog_bytes = None

    def next(self) -> Files | None:
        """The next message to send, or None if the hub has everything that can be read."""
        self._scan()
        self._count_backlog()
        pieces: list[Piece] = []
        body = b""
        for name, size in self._sizes.items():
            room_bytes = self._message_bytes - len(body)
            if room_bytes <= 0 or len(pieces) >= _MOST_PIECES:
                break
            if self._hub_sizes.get(name) == size:
                continue
            offset = min(self._hub_sizes.get(name, size), size)  # the end, if the hub has not spoken of the file
            try:
                piece, data = self._read_piece(name, offset, min(size - offset, room_bytes))
            except OSError:  # one bad sector must not hold up the other files
                continue
            pieces.append(piece)
            body += data
        if not pieces:
            return None
        self._sequence += 1
        crc = zlib.crc32(body)
        return Files(session=self._session, sequence=self._sequence, pieces=tuple(pieces), crc=crc, body=body)

    def answers(self, receipt: Receipt) -> bool:
        """Whether this receipt is for the message under way."""
        return receipt.session == self._session and receipt.sequence == self._sequence

    def take(self, receipt: Receipt | None, waited_s: float) -> bool:
        """Take the receipt for the last message, or None if none came. Returns whether it told anything new."""
        if receipt is None or waited_s > _SLOW_S:
            self._message_bytes = max(self._message_bytes // 2, _LEAST_MESSAGE_BYTES)
        elif waited_s < _QUICK_S:
            self._message_bytes = min(self._message_bytes * 2, _MOST_MESSAGE_BYTES)

        progressed = False
        if receipt is not None:
            for name, reported_size in receipt.held.items():
                hub_size = min(reported_size, self._sizes.get(name, 0))
                if self._hub_sizes.get(name) != hub_size:
                    progressed = True
                self._hub_sizes[name] = hub_size
        self._count_backlog()
        return progressed

    def _scan(self) -> None:
        self._sizes = {}
        paths: list[Path] = []
        for pattern in self._patterns:
            paths += self._root.glob(pattern)
        for path in sorted(paths, key=_sending_order):
            name = path.relative_to(self._root).as_posix()
            try:
                self._sizes[name] = path.stat().st_size
            except OSError:
                continue

    def _count_backlog(self) -> None:
        all_answered = self._sizes.keys() <= self._hub_sizes.keys()
        if self.backlog_bytes is not None or all_answered:
            lacking_bytes = [max(size - self._hub_sizes.get(name, 0), 0) for name, size in self._sizes.items()]
            self.backlog_bytes = sum(lacking_bytes)

    def _read_piece(self, name: str, offset: int, length: int) -> tuple[Piece, bytes]:
        """Part of a file, with the CRC of the bytes before it, by which the hub checks that its copy is the same."""
        with (self._root / name).open("rb") as file:
            if length and os.name == "posix":  # a power cut must not take back what the ship already has
                os.fsync(file.fileno())
            checked_from = max(offset - CHECKED_BYTES, 0)
            file.seek(checked_from)
            before = file.read(offset - checked_from)
            data = file.read(length)
        return Piece(path=name, offset=offset, length=len(data), before=zlib.crc32(before)), data
