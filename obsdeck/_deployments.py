"""Deployments: which instrument lay at which site, from when to when, and how its clock compared with GPS."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, pairwise
from pathlib import Path

from obsdeck._cells import parse_measure
from obsdeck._dates import day_comes_first, parse_loose_moment
from obsdeck._deck_sheet import TIMES, DeckSheet, deck_sheet_in, paired
from obsdeck._errors import InputError
from obsdeck._headings import units, words_of
from obsdeck._names import name_key
from obsdeck._time import SECOND
from obsdeck._zones import ahead_of_utc_ns

ALWAYS_NS = -(2**62), 2**62  # the span of a deployment whose start and end are not given
_NO_SKEW = re.compile(r"[^\d]*")  # "lost" or "battery flat", in place of a number


@dataclass(frozen=True)
class Deployment:
    """One instrument's stay at one site.

    `station` names it in the results: the site's name, with _2, _3 and so on when the site is occupied again.
    `instrument` is its name in the recordings, or empty. The clock was `sync_skew` off at `sync_ns` and `skew` off at
    `skew_ns`. Both skews are as the sheet has them; times `skew_factor`, they are seconds of instrument minus GPS.
    `skew_factor` is NaN if the sheet does not give their sign or their unit, and `skew` is NaN if it was not measured.
    It is `closed` once it has a skew other than 0, or the word "recovered" for one. No plan has those.
    """

    station: str
    site: str
    instrument: str
    start_ns: int
    end_ns: int
    sync_ns: int | None
    sync_skew: float
    skew_ns: int | None
    skew: float
    skew_factor: float
    closed: bool
    path: Path
    line: int


def _times_ns(sheet: DeckSheet, subject: str) -> list[int | None]:
    """A day alone stands for all of that day. Words in place of a time, such as "lost", are no time."""
    if subject not in sheet.columns:
        return [None] * len(sheet.table.rows)
    day_first = day_comes_first(text for name in TIMES for text in sheet.texts(name))
    if order := re.search(r"(?i)\b(dd?)\W?mm?|\b(mm?)\W?dd?\W?y", " ".join(sheet.labels)):
        day_first = bool(order[1]) if day_first is None else day_first
    time_of_day = {"start": "00:00:00", "end": "23:59:59"}.get(subject, "12:00:00")
    parse = partial(parse_loose_moment, day_first=day_first, time_of_day=time_of_day)
    try:
        zone_ns = ahead_of_utc_ns(sheet.heading(subject), sheet.remarks)
    except ValueError as error:
        raise InputError(str(error), sheet.table.path, sheet.table.heading_line) from None
    times_ns: list[int | None] = []
    for text, line in zip(sheet.texts(subject), sheet.table.lines, strict=True):
        try:
            times_ns.append(parse(text) - zone_ns if re.search(r"\d", text) else None)
        except ValueError as error:
            raise InputError(f"{sheet.heading(subject)}: {error}", sheet.table.path, line) from None
    return times_ns


def _skews(sheet: DeckSheet, subject: str, unit_s: float | None) -> tuple[list[float], bool]:
    """In seconds, and True; or as they are written, and False, if some have no unit."""
    skews, in_seconds = [], True
    for text, line in zip(sheet.texts(subject), sheet.table.lines, strict=True):
        if _NO_SKEW.fullmatch(text):
            skews.append(math.nan)
            continue
        in_seconds &= unit_s is not None or text.endswith("s")
        try:
            skews.append(parse_measure(text, sheet.table.decimal_mark, unit_s or 1.0, units("skew_s")))
        except ValueError as error:
            raise InputError(f"{sheet.heading(subject)}: {error}", sheet.table.path, line) from None
    return skews, in_seconds


def _on_sheet(sheet: DeckSheet, skew_sign: int | None, skew_unit_s: float | None) -> list[Deployment]:
    table = sheet.table
    stations = sites = list(table.texts("station"))
    instruments = table.texts("instrument", "")
    if "site" in table.labels:  # obsdeck's own tables give the deployment's name, and the site beside it
        sites = table.cells(table.labels.index("site"))
    times_ns = {subject: _times_ns(sheet, subject) for subject in TIMES}
    skews, in_seconds = _skews(sheet, "skew_s", skew_unit_s or sheet.skew_unit_s())
    sync_skews, _ = _skews(sheet, "sync_skew_s", skew_unit_s or sheet.skew_unit_s("sync_skew_s"))
    has_skews = "skew_s" in sheet.columns
    compared = has_skews or any("skew_s" in recoveries.columns for recoveries in sheet.recoveries)
    skew_texts = sheet.texts("skew_s")
    sign = skew_sign or sheet.skew_sign()
    deployments = []
    for row, line in enumerate(table.lines):
        start_ns, end_ns, sync_ns, skew_ns, reading_ns, first_reading_ns = (times_ns[name][row] for name in TIMES)
        skew = skews[row]
        factor = sign if sign and in_seconds else math.nan
        if reading_ns is not None and skew_ns is not None and math.isnan(skew):
            skew = (reading_ns - skew_ns) / SECOND
            factor = 1
        if first_reading_ns is not None and sync_ns is not None:
            sync_skews[row] = (first_reading_ns - sync_ns) / SECOND / factor
        deployment = Deployment(
            station=stations[row],
            site=sites[row],
            instrument=instruments[row],
            start_ns=ALWAYS_NS[0] if start_ns is None else start_ns,
            end_ns=ALWAYS_NS[1] if end_ns is None else end_ns,
            sync_ns=start_ns if compared and "sync_time" not in sheet.columns else sync_ns,
            sync_skew=0.0 if math.isnan(sync_skews[row]) else sync_skews[row],
            skew_ns=end_ns if has_skews and "skew_time" not in sheet.columns else skew_ns,
            skew=skew,
            skew_factor=factor,
            closed=abs(skew) > 0 or skew_texts[row].lower() == "recovered",
            path=table.path,
            line=line,
        )
        deployments.append(_bounded_by_its_clock(deployment))
    for recoveries in sheet.recoveries:
        deployments = _with_recoveries(deployments, _on_sheet(recoveries, skew_sign, skew_unit_s))
    if _names_a_model(sheet, deployments):
        return [replace(deployment, instrument="") for deployment in deployments]
    return deployments


def _with_recoveries(launches: list[Deployment], recoveries: list[Deployment]) -> list[Deployment]:
    """Each recovery closes the last launch before it at its site, of the same instrument if both name one."""
    joined = list(launches)
    for recovery in recoveries:
        rows = [
            row
            for row, launch in enumerate(launches)
            if name_key(launch.site) == name_key(recovery.site)
            and name_key(launch.instrument or recovery.instrument) == name_key(recovery.instrument or launch.instrument)
            and launch.start_ns < recovery.end_ns
        ]
        if not rows:
            continue  # its launch is on another sheet
        row = max(rows, key=lambda row: launches[row].start_ns)
        closing = {name: getattr(recovery, name) for name in ("end_ns", "skew_ns", "skew", "skew_factor", "closed")}
        joined[row] = replace(launches[row], instrument=launches[row].instrument or recovery.instrument, **closing)
    return joined


def _bounded_by_its_clock(deployment: Deployment) -> Deployment:
    """A clock is compared on deck, so those times bound a deployment whose own are not given."""
    if deployment.start_ns == ALWAYS_NS[0] and deployment.sync_ns is not None:
        deployment = replace(deployment, start_ns=deployment.sync_ns)
    if deployment.end_ns == ALWAYS_NS[1] and deployment.skew_ns is not None:
        deployment = replace(deployment, end_ns=deployment.skew_ns)
    if deployment.end_ns <= deployment.start_ns:
        raise InputError(f"{deployment.site} is recovered before it is deployed", deployment.path, deployment.line)
    if None not in (deployment.sync_ns, deployment.skew_ns) and (deployment.skew_ns or 0) <= (deployment.sync_ns or 0):
        raise InputError(f"the skew of {deployment.site} is timed before its sync", deployment.path, deployment.line)
    return deployment


def _in_turn(deployments: list[Deployment], kind: str) -> list[list[int]]:
    """For each site or each instrument, its deployments in order of time. One with no end lasts until the next of the
    same instrument, and one with no start follows the last. An instrument cannot be at two sites at once."""
    groups = defaultdict(list)
    for index, deployment in enumerate(deployments):
        if name := getattr(deployment, kind):
            groups[name_key(name)].append(index)
    for group in groups.values():
        group.sort(key=lambda index: (deployments[index].start_ns, deployments[index].end_ns))
        for before, after in pairwise(group):
            earlier, later = deployments[before], deployments[after]
            told_apart = kind == "site" and name_key(earlier.instrument) != name_key(later.instrument)
            if later.start_ns >= earlier.end_ns or told_apart:
                continue
            if earlier.end_ns == ALWAYS_NS[1] and later.start_ns > earlier.start_ns:
                deployments[before] = replace(earlier, end_ns=later.start_ns)
                continue
            if later.start_ns == ALWAYS_NS[0] and earlier.end_ns < later.end_ns < ALWAYS_NS[1]:
                deployments[after] = replace(later, start_ns=earlier.end_ns)
                continue
            where = f"line {earlier.line}" + (f" of {earlier.path}" if earlier.path != later.path else "")
            name = f"{'station' if kind == 'site' else kind} {getattr(later, kind)}"
            cause = f"{name} is also on {where}, for the same time; give each its start and end, with the time of day"
            raise InputError(cause, later.path, later.line)
    return list(groups.values())


def _names_a_model(sheet: DeckSheet, deployments: list[Deployment]) -> bool:
    """Whether the instruments' column gives their kind and not their names: it is not headed as a serial number, and
    it would put most instruments at two sites at once."""
    headed = {
        word
        for label, ours in zip(sheet.labels, sheet.table.labels, strict=False)
        if ours == "instrument"
        for word in words_of(label)
    }
    doubled = sum(
        any(
            other is not one
            and other.instrument == one.instrument
            and other.start_ns < one.end_ns
            and one.start_ns < other.end_ns
            for other in deployments
        )
        for one in deployments
        if one.instrument and not one.instrument.isdigit()
    )
    untimed = all(one.start_ns == ALWAYS_NS[0] for one in deployments)
    return not headed & {"serial", "sn", "id"} and doubled > (0 if untimed else len(deployments) / 2)


def deployments_on(
    sheets: Sequence[DeckSheet], skew_sign: int | None = None, skew_unit_s: float | None = None
) -> list[Deployment]:
    """The rows of these sheets, in their order, with sheets of recoveries joined to those of launches. `skew_sign` and
    `skew_unit_s` override what the sheets say."""
    deployments = [deployment for sheet in paired(sheets) for deployment in _on_sheet(sheet, skew_sign, skew_unit_s)]
    _in_turn(deployments, "instrument")
    taken = {name_key(deployment.station) for deployment in deployments}
    for occupations in _in_turn(deployments, "site"):
        site = deployments[occupations[0]].site
        unused = (name for number in count(2) if name_key(name := f"{site}_{number}") not in taken)
        for index in occupations[1:]:
            if deployments[index].station == deployments[index].site:
                deployments[index] = replace(deployments[index], station=next(unused))
    return deployments


def find_deck_sheet(path: Path) -> DeckSheet | None:
    """The file's deck sheet, if it has one. A plain table of stations, with dates beside them that cannot be read and
    that no clock or instrument depends on, stays a plain table."""
    sheet = deck_sheet_in(path)
    if sheet and sheet.reads_as_stations and sheet.subjects <= {"start", "end", "sync_time"}:
        try:
            deployments_on([sheet])
        except InputError:
            names = sheet.table.texts("station"), sheet.table.texts("instrument", "")
            moved = 1 < len(set(names[1])) < len(names[1]) or {"serial", "sn"} & set(words_of(" ".join(sheet.labels)))
            return sheet if moved or len(set(names[0])) < len(names[0]) else None
    return sheet
