"""Users' text files, in whatever encoding, and their workbooks as text."""

import codecs
import io
import warnings
import zipfile
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import unreadable

_MOST_BYTES = 1 << 30  # of a file, or of a workbook once it is unpacked
_LONGEST_LINE = 1 << 24  # characters
_MOST_COLUMNS = 1000  # of a workbook's sheet; the rest are ignored
_SNIFFED_BYTES = 4096  # searched for the zero bytes of UTF-16, or of a binary file
_UTF16_ZERO_SHARE = 0.45  # ASCII text in UTF-16 has a zero in every other byte
_ZIP_SIGNATURE = b"PK\3\4"  # an .xlsx workbook is a zip file

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _unmarked_utf16(head: bytes) -> str | None:
    """Recognise UTF-16 without a byte order mark by where its zero bytes are. Returns the encoding's name."""
    even_bytes = head[0::2]
    odd_bytes = head[1::2]
    least_zeros = _UTF16_ZERO_SHARE * len(head)
    if odd_bytes.count(0) > least_zeros and 0 not in even_bytes:
        return "utf-16-le"
    if even_bytes.count(0) > least_zeros and 0 not in odd_bytes:
        return "utf-16-be"
    return None


def _decoded(raw: bytes, path: Path) -> str:
    """Decode UTF-32, UTF-16 or UTF-8, or else Windows-1252."""
    for mark, marked_encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(marked_encoding, "replace")
    head = raw[:_SNIFFED_BYTES]
    if b"\0" in head.rstrip(b"\0"):  # zeros at the end are only padding
        encoding = _unmarked_utf16(head)
        if encoding is None:
            raise InputError("is not a text file (save a workbook as .xlsx or CSV)", path)
        return raw.decode(encoding, "replace")
    try:
        return raw.rstrip(b"\0").decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _cell_text(value: object) -> str:
    """Write a workbook's cell as text on one line. A time of exactly midnight is taken for a date alone."""
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).split())


def _first_filled(row: list[str]) -> int:
    return next(index for index, cell in enumerate(row) if cell)


def _sheet_text(sheet: Any) -> str:
    """Write an openpyxl sheet as lines with tabs between the cells, without any empty columns at the left."""
    sheet.reset_dimensions()
    rows = []
    for values in sheet.iter_rows(values_only=True):
        rows.append([_cell_text(value) for value in values[:_MOST_COLUMNS]])
    indent = min((_first_filled(row) for row in rows if any(row)), default=0)
    return "\n".join("\t".join(row[indent:]).rstrip("\t") for row in rows)


def _workbook_sheets(raw: bytes, path: Path) -> dict[str, str]:
    """Return the text of each sheet that is not empty, by its name."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("is a workbook, which this small install cannot read; save it as CSV", path) from None
    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(part.file_size for part in parts) > _MOST_BYTES:
            raise InputError("unpacks to over 1 GiB, too large for a workbook", path)
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            texts = {sheet.title: _sheet_text(sheet) for sheet in workbook.worksheets}
    except InputError:
        raise
    except Exception:  # openpyxl raises many kinds
        raise InputError("is a zip file, but not a sound .xlsx workbook", path) from None
    filled = {name: text for name, text in texts.items() if text.strip()}
    return filled or {"": ""}


def _read_bytes(path: Path) -> bytes:
    """Read a file, or a pipe, of up to `_MOST_BYTES`."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= _MOST_BYTES:
                # A pipe or a device states no size, and may never end.
                raw = file.read() if path.is_file() else file.read(_MOST_BYTES + 1)
                if len(raw) <= _MOST_BYTES:
                    return raw
    except OSError as error:
        raise unreadable(path, error) from None
    raise InputError("is over 1 GiB, too large for a text file", path)


def _refuse_endless_lines(text: str, path: Path) -> None:
    """Raise InputError for a line far too long to be a row. XML may be all on one line."""
    for start in range(0, len(text) - _LONGEST_LINE, _LONGEST_LINE // 2):
        if text.find("\n", start, start + _LONGEST_LINE) < 0 and not text.lstrip().startswith("<"):
            line = text.count("\n", 0, start) + 1
            raise InputError("has a line of over 16 million characters", path, line)


def read_sheets(path: Path) -> dict[str, str]:
    """Read each sheet of a workbook as text, with tabs between its cells. A text file is one sheet with no name.

    Lines end in a newline, whatever they ended in.
    """
    raw = _read_bytes(path)
    if raw.startswith(_ZIP_SIGNATURE):
        return _workbook_sheets(raw, path)
    text = _decoded(raw, path)
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    _refuse_endless_lines(text, path)
    text = text.replace("\ufeff", "")  # a byte order mark within the text
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{NARROW NO-BREAK SPACE}", " ")
    return {"": text.rstrip("\x1a")}  # the end-of-file mark of DOS


def read_text(path: Path) -> str:
    """Read a text file, or the first sheet of a workbook that is not empty."""
    return next(iter(read_sheets(path).values()))
