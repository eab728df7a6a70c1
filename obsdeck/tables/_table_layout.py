"""Finds a table's headings and rows among titles, comments and empty lines.

Each line near the top is split by each delimiter in turn. The line of headings is the one that has the wanted column
and names the most known columns. Every later line is a row, unless it is blank, a rule, a comment, a title, the
headings again, or a line of units. A delimiter of " " stands for any run of white space.
"""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

from obsdeck.basics._errors import InputError
from obsdeck.tables._headings import is_unit, known, plain, spellings

_HEADING_WITHIN_LINES = 2000  # from the top of the file
_BETTER_HEADING_WITHIN_LINES = 20  # of the best so far; the search goes further only through comments
_LONGEST_HEADING_LINE = 10_000  # characters; the rest is ignored
_LONGEST_TITLE = 200  # characters; the rest is ignored
_LONGEST_ROW = 100_000  # characters; a longer one is refused

_DELIMITERS = ",;\t| "  # in the order in which they are tried
_COMMENT_MARKS = ("#", "%", "//", '"#', "!", "```")
_RULE_CHARACTERS = ' \t,;|"=_+:-\x1a\x0c'  # a line of these alone is blank, or is a rule
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)")  # which is a cell, and no comment
# A title begins with one of these words, or has two words, or ends in a colon.
_TITLE = re.compile(r"(?i)(line|leg|day|profile|part|section|table|total|end)\b.*|.*[a-z]{2}\W+.*\b[a-z]{2}.*|.*:")
_FREE_TEXT_HEADINGS = ("comment", "comments", "note", "notes", "remark", "remarks", "description", "scitag")

# Values with spaces in them: "9.8 N", "9 48.6 N", "9 48 36 N", and a date with its time.
_SPACED_ANGLES = [re.compile(rf"(?<!\S)(?:\d[^\sNSEW]* +){{{parts}}}\d[^\sNSEW]* ?[NSEW](?!\S)") for parts in (0, 1, 2)]
_SPACED_TIME = re.compile(r"(?<!\S)\d+[-/.]\d+(?:[-/.]\d+)? +\d\d?:\d\d\S*(?: +(?:UTC|[AP]M))?")
_GLUE = "\1"  # stands for a space inside a value while a line is split

# For tables whose headings are phrases: what a heading is about, or None if it is not understood.
Vocabulary: TypeAlias = Callable[[str], str | None]


class Layout(NamedTuple):
    """A table's cells, with the line number of each row and of the headings, counted from 1."""

    labels: list[str]
    rows: list[list[str]]
    lines: list[int]
    heading_line: int
    delimiter: str


class _Heading(NamedTuple):
    line: int
    delimiter: str
    labels: list[str]


def _split(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, with regard for double quotes."""
    if '"' in line:
        if delimiter == " ":
            line = " ".join(line.split())
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in line.split(delimiter)]


def _continues_label(label: str, word: str) -> bool:
    """Tell whether a word belongs to the label before it: as a unit in brackets, or as the rest of a known name."""
    if word[:1] in "([":
        return True
    both_known = plain(label) in known() and plain(word) in known()
    return plain(label + word) in known() and not both_known


def _labels(line: str, delimiter: str) -> list[str]:
    """Split a line into labels, ignoring any comment mark before them."""
    words = _split(line.lstrip("#%/! ")[:_LONGEST_HEADING_LINE], delimiter)
    if delimiter != " ":
        return words
    labels: list[str] = []
    for word in words:
        if labels and _continues_label(labels[-1], word):
            labels[-1] += f" {word}"
        else:
            labels.append(word)
    return labels


def _known_columns(labels: list[str], key: str, vocabulary: Vocabulary | None) -> int | None:
    """Count the known columns among some labels. Returns None unless they name `key` and at least one other column."""
    if vocabulary:
        headings = set(filter(None, map(vocabulary, labels)))
        understood = headings
    else:
        headings = {plain(label) for label in labels} - {""}
        understood = headings & known()
    if len(headings) > 1 and headings & spellings(key).keys():
        return len(understood)
    return None


def _find_heading(lines: list[str], key: str, vocabulary: Vocabulary | None) -> _Heading | None:
    """Find the line of headings. A title can hold the key too, so the line with the most known columns wins.

    Among equals, a line that is no comment wins, and otherwise the last of the comments.
    """
    best: _Heading | None = None
    best_score = 0
    for number, line in enumerate(lines[:_HEADING_WITHIN_LINES], 1):
        commented = line.lstrip().startswith(_COMMENT_MARKS)
        if best and not commented and number > best.line + _BETTER_HEADING_WITHIN_LINES:
            break
        for delimiter in _DELIMITERS:
            labels = _labels(line, delimiter)
            known_columns = _known_columns(labels, key, vocabulary)
            if known_columns is None:
                continue
            score = 2 * known_columns + (0 if commented else 1)
            if score > best_score or (score == best_score and commented):
                best = _Heading(number, delimiter, labels)
                best_score = score
            break
    return best


def _glued(match: re.Match[str]) -> str:
    return match[0].replace(" ", _GLUE)


def _split_around_spaced_values(line: str, width: int) -> list[str] | None:
    """Split a line into `width` cells by keeping its times, its angles or both together. None if no way fits."""
    with_times = _SPACED_TIME.sub(_glued, line)
    candidates = [with_times]
    for text in (line, with_times):
        candidates += [pattern.sub(_glued, text) for pattern in _SPACED_ANGLES]
    for candidate in candidates:
        cells = _split(candidate, " ")
        if len(cells) == width:
            return cells
    return None


def _split_at_spaces(line: str, labels: list[str]) -> list[str]:
    """Split a row at white space. A time or an angle may have spaces in it, and so may a last column of free text."""
    line = re.sub(r"\s#.*", "", line)
    cells = _split(line, " ")
    if plain(labels[-1]) in _FREE_TEXT_HEADINGS:
        last = len(labels) - 1
        if len(cells) >= last:
            return [*cells[:last], " ".join(cells[last:])]
    elif len(cells) > len(labels):
        cells = _split_around_spaced_values(line, len(labels)) or cells
        return [cell.replace(_GLUE, " ") for cell in cells]
    return cells


def _is_aligned_by_tabs(labels: list[str], delimiter: str) -> bool:
    """Tell whether runs of tabs line the columns up, so that an empty cell means nothing."""
    if delimiter != "\t":
        return False
    last = max(index for index, label in enumerate(labels) if label)
    return "" in labels[1:last]


def _is_blank_or_comment(line: str) -> bool:
    if not line.strip(_RULE_CHARACTERS):
        return True
    return line.lstrip().startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def _is_plainly_data(cells: list[str], width: int) -> bool:
    """Pass most rows quickly: they are full, and the last cell ends in a digit or the middle one begins with one."""
    has_digit = cells[-1][-1:].isdigit() or cells[len(cells) // 2][:1].isdigit()
    return has_digit and len(cells) == width


def _is_line_of_units(cells: list[str], width: int, delimiter: str) -> bool:
    fits = len(cells) == width if delimiter == " " else len(cells) <= width
    return fits and all(map(is_unit, cells))


def _with_units(labels: list[str], units: list[str], vocabulary: Vocabulary | None) -> list[str]:
    """Add a line of units to the labels above it, wherever the result will be understood."""
    labels = list(labels)
    for index, unit in enumerate(units):
        if vocabulary or plain(labels[index] + unit) in known():
            labels[index] += f" {unit}"
    return labels


def _is_title(line: str, cells: list[str], width: int, delimiter: str) -> bool:
    if delimiter != " ":
        return not any(cells[1:]) and bool(_TITLE.fullmatch(cells[0][:_LONGEST_TITLE]))
    if not _TITLE.fullmatch(line.strip()[:_LONGEST_TITLE]):
        return False
    has_decimals = re.search(r"\d[.,]\d", line)
    could_be_a_row = len(cells) == width and re.search(r"\d", line)
    return not has_decimals and not could_be_a_row


def _wrong_width(count: int, width: int, delimiter: str) -> str:
    cause = f"has {count} values under {width} headings"
    if delimiter == "," and count > width + 1:
        cause += "; do the numbers have decimal commas?"
    return cause


def lay_out(path: Path, lines: list[str], key: str, vocabulary: Vocabulary | None = None) -> Layout | None:
    """Split into cells the table under the line that has a heading for the column `key`. That line may be a comment."""
    heading = _find_heading(lines, key, vocabulary)
    if heading is None:
        return None
    heading_line, delimiter, written_labels = heading
    aligned = _is_aligned_by_tabs(written_labels, delimiter)
    if aligned:
        written_labels = [label for label in written_labels if label]
    labels = written_labels  # to which a line of units may be added
    width = len(labels)
    # Without empty cells to hold the places, a short row cannot show which of its values is missing.
    has_no_empty_cells = aligned or delimiter == " "

    rows: list[list[str]] = []
    line_numbers: list[int] = []
    for number, line in enumerate(lines[heading_line:], heading_line + 1):
        if _is_blank_or_comment(line):
            continue
        if len(line) > _LONGEST_ROW:
            raise InputError(f"is over {_LONGEST_ROW:,} characters long, too long for a row", path, number)
        try:
            cells = _split_at_spaces(line, labels) if delimiter == " " else _split(line, delimiter)
        except csv.Error as error:
            raise InputError(str(error), path, number) from None
        if aligned:
            cells = [cell for cell in cells if cell]

        if not _is_plainly_data(cells, width):
            if _labels(line, delimiter)[:width] == written_labels:  # the headings again
                continue
            if not rows and _is_line_of_units(cells, width, delimiter):
                labels = _with_units(labels, cells, vocabulary)
                continue
            if _is_title(line, cells, width, delimiter):
                continue

        ends_in_comment = " #" in line and '"' not in line and " #" in cells[-1] and len(cells) >= width
        if ends_in_comment:
            cells = _split(line.partition(" #")[0], delimiter)
        too_many = any(cells[width:])
        too_few = has_no_empty_cells and len(cells) < width and rows and len(cells) != len(rows[0])
        if too_many or too_few:
            raise InputError(_wrong_width(len(cells), width, delimiter), path, number)
        rows.append(cells)
        line_numbers.append(number)
    return Layout(labels, rows, line_numbers, heading_line, delimiter)
