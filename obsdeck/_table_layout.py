"""Finds a table's headings and rows among titles, comments and empty lines."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

from obsdeck._errors import InputError
from obsdeck._headings import is_unit, known, plain, spellings

_HEADING_WITHIN, _LONGEST_LINE = 2000, 100_000
_COMMENTS = "#", "%", "//", '"#', "!", "```"
_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!)")  # of a spreadsheet, and no comment
_TITLE = re.compile(r"(?i)(line|leg|day|profile|part|section|table|total|end)\b.*|.*[a-z]{2}\W+.*\b[a-z]{2}.*|.*:")
_FREE_TEXT = "comment", "comments", "note", "notes", "remark", "remarks", "description", "scitag"
_SPACED_ANGLES = [re.compile(rf"(?<!\S)(?:\d[^\sNSEW]* +){{{parts}}}\d[^\sNSEW]* ?[NSEW](?!\S)") for parts in (0, 1, 2)]
_SPACED_TIME = re.compile(r"(?<!\S)\d+[-/.]\d+(?:[-/.]\d+)? +\d\d?:\d\d\S*(?: +(?:UTC|[AP]M))?")


# For tables whose headings are phrases: what a heading is about, or None if it is not understood.
Vocabulary: TypeAlias = Callable[[str], str | None]


class Layout(NamedTuple):
    labels: list[str]
    rows: list[list[str]]
    lines: list[int]
    heading_line: int
    delimiter: str


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = " ".join(line.split()) if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _labels(line: str, delimiter: str) -> list[str]:
    """Between spaces, a unit in brackets and the words of a known name stay together."""
    labels = _split(line.lstrip("#%/! ")[:10_000], delimiter)
    if delimiter != " ":
        return labels
    joined: list[str] = []
    for label in labels:
        if joined and (
            label[:1] in "(["
            or (plain(joined[-1] + label) in known() and not {plain(joined[-1]), plain(label)} <= known())
        ):
            joined[-1] += f" {label}"
        else:
            joined.append(label)
    return joined


def _heading(lines: list[str], key: str, vocabulary: Vocabulary | None) -> tuple[int, str, list[str]] | None:
    """A title can hold the key too; the true heading is the one that names the most known columns."""
    best, most, wanted = None, 0, spellings(key).keys()
    for number, line in enumerate(lines[:_HEADING_WITHIN], 1):
        commented = line.lstrip().startswith(_COMMENTS)
        if best and not commented and number > best[0] + 20:
            break
        for delimiter in ",;\t| ":
            labels = _labels(line, delimiter)
            headings = {plain(label) for label in labels} - {""}
            understood = headings & known()
            if vocabulary:
                headings = understood = {subject for label in labels if (subject := vocabulary(label))}
            if len(headings) > 1 and headings & wanted:
                if (count := 2 * len(understood) + (not commented)) > most or (count == most and commented):
                    best, most = (number, delimiter, labels), count
                break
    return best


def _glued(found: re.Match[str]) -> str:
    return found[0].replace(" ", "\1")


def _between_spaces(line: str, labels: list[str]) -> list[str]:
    line = re.sub(r"\s#.*", "", line)
    cells = _split(line, " ")
    if len(cells) > len(labels) and plain(labels[-1]) not in _FREE_TEXT:  # a time or an angle may have spaces in it
        timed = _SPACED_TIME.sub(_glued, line)
        ways = [timed, *(pattern.sub(_glued, own) for own in (line, timed) for pattern in _SPACED_ANGLES)]
        fitting = (own for own in (_split(way, " ") for way in ways) if len(own) == len(labels))
        cells = [cell.replace("\1", " ") for cell in next(fitting, cells)]
    last = len(labels) - 1
    return [*cells[:last], " ".join(cells[last:])] if plain(labels[-1]) in _FREE_TEXT and len(cells) >= last else cells


def _is_title(line: str, cells: list[str], width: int, delimiter: str) -> bool:
    if delimiter == " ":
        return bool(_TITLE.fullmatch(line.strip()[:200])) and (
            not re.search(r"\d[.,]\d", line) and (len(cells) != width or not re.search(r"\d", line))
        )
    return not any(cells[1:]) and bool(_TITLE.fullmatch(cells[0][:200]))


def lay_out(path: Path, lines: list[str], key: str, vocabulary: Vocabulary | None = None) -> Layout | None:
    """The table under the line that has a heading for the column `key`. That line may be a comment."""
    if (found := _heading(lines, key, vocabulary)) is None:
        return None
    (heading_line, delimiter, labels), rows, numbers = found, list[list[str]](), list[int]()
    if aligned := delimiter == "\t" and "" in labels[1 : max(k for k, own in enumerate(labels) if own)]:
        labels = [own for own in labels if own]
    heading, width = list(labels), len(labels)
    for number, line in enumerate(lines[heading_line:], heading_line + 1):
        if not line.strip(' \t,;|"=_+:-\x1a\x0c') or (line.lstrip().startswith(_COMMENTS) and not _ERROR.match(line)):
            continue
        if len(line) > _LONGEST_LINE:
            raise InputError(f"is over {_LONGEST_LINE:,} characters long, too long for a row", path, number)
        try:
            cells = _between_spaces(line, labels) if delimiter == " " else _split(line, delimiter)
        except csv.Error as error:
            raise InputError(str(error), path, number) from None
        cells = [own for own in cells if own] if aligned else cells
        if not any(map(str.isdigit, cells[-1][-1:] + cells[len(cells) // 2][:1])) or len(cells) != width:
            if _labels(line, delimiter)[:width] == heading:
                continue
            if (
                not rows
                and all(map(is_unit, cells))
                and len(cells) <= width
                and (delimiter != " " or len(cells) == width)
            ):
                labels[: len(cells)] = (
                    f"{label} {unit}" if vocabulary or plain(label + unit) in known() else label
                    for label, unit in zip(labels, cells, strict=False)
                )
                continue
            if _is_title(line, cells, width, delimiter):
                continue
        if " #" in line and '"' not in line:
            cells = _split(line.partition(" #")[0], delimiter) if " #" in cells[-1] and len(cells) >= width else cells
        if any(cells[width:]) or (
            (aligned or delimiter == " ") and len(cells) < width and rows and len(cells) != len(rows[0])
        ):
            cause = "; do the numbers have decimal commas?" * (delimiter == "," and len(cells) > width + 1)
            raise InputError(f"has {len(cells)} values under {width} headings{cause}", path, number)
        rows.append(cells)
        numbers.append(number)
    return Layout(labels, rows, numbers, heading_line, delimiter)
