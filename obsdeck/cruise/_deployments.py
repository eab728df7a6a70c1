"""Deployments: which instrument lay at which site, from when to when, and how its clock compared with GPS.

They come from deck sheets, which `_deck_sheet.py` finds in a file. `deployments_on` then works in four steps.

1. Each row becomes a `Deployment`. Where the sheet lacks the times of the clock comparisons, those of launch and
   recovery stand for them, and the other way round.
2. If recoveries are on a sheet of their own, each closes the last launch before it at its site.
3. The deployments of each instrument, and then those of each site, are put in order of time. A missing start or end
   is taken from the neighbour in that order, and an overlap is refused.
4. The later occupations of a site get station names of their own.

The clock is compared with GPS twice: at the sync before launch, and again after recovery. The skew is the difference
between the two clocks at a comparison. Instrument pools differ on its sign, so it is kept as it was written, with a
factor that converts it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from pathlib import Path

from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.basics._time import SECOND
from obsdeck.cruise._deck_sheet import DeckSheet, deck_sheet_in, paired
from obsdeck.cruise._sheet_columns import TIMES
from obsdeck.cruise._sheet_values import read_skews, read_times_ns
from obsdeck.tables._headings import words_of

_NO_START_NS = -(2**62)
_NO_END_NS = 2**62
ALWAYS_NS = (_NO_START_NS, _NO_END_NS)  # the span of a deployment whose start and end are not given


@dataclass(frozen=True)
class Deployment:
    """One instrument's stay at one site.

    Both skews are as the sheet has them. Times `skew_factor`, they are seconds of instrument minus GPS.
    """

    station: str  # its name in the results: the site's, with _2, _3 and so on when the site is occupied again
    site: str
    instrument: str  # its name in the recordings, or empty
    start_ns: int
    end_ns: int
    sync_ns: int | None  # the time of the opening clock comparison
    sync_skew: float  # how far the clock was off then
    skew_ns: int | None  # the time of the closing clock comparison
    skew: float  # how far the clock was off then; NaN if that was not measured
    skew_factor: float  # NaN if the sheet does not give the skews' sign or their unit
    closed: bool  # it has a skew other than 0, or the word "recovered" for one; no mere plan has those
    path: Path  # of its deck sheet
    line: int


def _read_rows(sheet: DeckSheet, skew_sign: int | None, skew_unit_s: float | None) -> list[Deployment]:
    """Make a deployment of each row of one sheet, without its sheets of recoveries."""
    table = sheet.table
    stations = list(table.texts("station"))
    instruments = table.texts("instrument", "")
    sites = stations
    if "site" in table.labels:  # obsdeck's own tables give the deployment's name, and the site beside it
        sites = table.cells(table.labels.index("site"))

    times_ns = {subject: read_times_ns(sheet, subject) for subject in TIMES}
    skews, in_seconds = read_skews(sheet, "skew_s", skew_unit_s or sheet.skew_unit_s())
    sync_skews, _ = read_skews(sheet, "sync_skew_s", skew_unit_s or sheet.skew_unit_s("sync_skew_s"))
    skew_texts = sheet.texts("skew_s")
    sign = skew_sign or sheet.skew_sign()
    sheet_factor = sign if sign and in_seconds else math.nan

    launch_stands_for_sync = "skew_s" in sheet.subjects and "sync_time" not in sheet.columns
    recovery_stands_for_skew_time = "skew_s" in sheet.columns and "skew_time" not in sheet.columns

    deployments = []
    for row, line in enumerate(table.lines):
        start_ns = times_ns["start"][row]
        end_ns = times_ns["end"][row]
        sync_ns = times_ns["sync_time"][row]
        skew_ns = times_ns["skew_time"][row]
        skew = skews[row]
        sync_skew = sync_skews[row]
        skew_factor = sheet_factor

        # The instrument's own reading, beside the GPS time, may take the place of a skew.
        closing_reading_ns = times_ns["clock_reading"][row]
        if closing_reading_ns is not None and skew_ns is not None and math.isnan(skew):
            skew = (closing_reading_ns - skew_ns) / SECOND
            skew_factor = 1
        sync_reading_ns = times_ns["sync_reading"][row]
        if sync_reading_ns is not None and sync_ns is not None:
            sync_skew = (sync_reading_ns - sync_ns) / SECOND / skew_factor

        deployment = Deployment(
            station=stations[row],
            site=sites[row],
            instrument=instruments[row],
            start_ns=_NO_START_NS if start_ns is None else start_ns,
            end_ns=_NO_END_NS if end_ns is None else end_ns,
            sync_ns=start_ns if launch_stands_for_sync else sync_ns,
            sync_skew=0.0 if math.isnan(sync_skew) else sync_skew,
            skew_ns=end_ns if recovery_stands_for_skew_time else skew_ns,
            skew=skew,
            skew_factor=skew_factor,
            closed=abs(skew) > 0 or skew_texts[row].lower() == "recovered",
            path=table.path,
            line=line,
        )
        deployments.append(_bounded_by_its_clock(deployment))
    return deployments


def _bounded_by_its_clock(deployment: Deployment) -> Deployment:
    """Take a missing start or end from the clock comparisons, which are made on deck. Check the order of the times."""
    sync_ns = deployment.sync_ns
    skew_ns = deployment.skew_ns
    if deployment.start_ns == _NO_START_NS and sync_ns is not None:
        deployment = replace(deployment, start_ns=sync_ns)
    if deployment.end_ns == _NO_END_NS and skew_ns is not None:
        deployment = replace(deployment, end_ns=skew_ns)
    if deployment.end_ns <= deployment.start_ns:
        raise InputError(f"{deployment.site} is recovered before it is deployed", deployment.path, deployment.line)
    if sync_ns is not None and skew_ns is not None and skew_ns <= sync_ns:
        raise InputError(f"the skew of {deployment.site} is timed before its sync", deployment.path, deployment.line)
    return deployment


def _read_sheet(sheet: DeckSheet, skew_sign: int | None, skew_unit_s: float | None) -> list[Deployment]:
    """Read a sheet's deployments, closed by its sheets of recoveries."""
    deployments = _read_rows(sheet, skew_sign, skew_unit_s)
    for recovery_sheet in sheet.recoveries:
        recoveries = _read_sheet(recovery_sheet, skew_sign, skew_unit_s)
        deployments = _with_recoveries(deployments, recoveries)
    if _instruments_are_models(sheet, deployments):
        return [replace(deployment, instrument="") for deployment in deployments]
    return deployments


def _could_close(recovery: Deployment, launch: Deployment) -> bool:
    """Tell whether a recovery comes after a launch at the same site, of the same instrument if both name one."""
    if name_key(launch.site) != name_key(recovery.site):
        return False
    both_named = launch.instrument and recovery.instrument
    if both_named and name_key(launch.instrument) != name_key(recovery.instrument):
        return False
    return launch.start_ns < recovery.end_ns


def _with_recoveries(launches: list[Deployment], recoveries: list[Deployment]) -> list[Deployment]:
    """Give each recovery's end and skew to the last launch that it could close."""
    deployments = list(launches)
    for recovery in recoveries:
        rows = [row for row, launch in enumerate(launches) if _could_close(recovery, launch)]
        if not rows:
            continue  # its launch is on another sheet
        last = max(rows, key=lambda row: launches[row].start_ns)
        deployments[last] = replace(
            launches[last],
            instrument=launches[last].instrument or recovery.instrument,
            end_ns=recovery.end_ns,
            skew_ns=recovery.skew_ns,
            skew=recovery.skew,
            skew_factor=recovery.skew_factor,
            closed=recovery.closed,
        )
    return deployments


def _is_also_elsewhere(deployment: Deployment, deployments: list[Deployment]) -> bool:
    """Tell whether another deployment has the same instrument for some of the same time."""
    for other in deployments:
        overlaps = other.start_ns < deployment.end_ns and deployment.start_ns < other.end_ns
        if other is not deployment and other.instrument == deployment.instrument and overlaps:
            return True
    return False


def _instruments_are_models(sheet: DeckSheet, deployments: list[Deployment]) -> bool:
    """Tell whether the column of instruments gives their make or model, and not their names.

    It does if it is not headed as a serial number, and would put most instruments at two sites at once. On a sheet
    without start times, one such instrument is enough.
    """
    for written, standard in zip(sheet.labels, sheet.table.labels, strict=False):
        if standard == "instrument" and {"serial", "sn", "id"}.intersection(words_of(written)):
            return False
    clashes = 0
    for deployment in deployments:
        could_be_a_model = deployment.instrument and not deployment.instrument.isdigit()
        if could_be_a_model and _is_also_elsewhere(deployment, deployments):
            clashes += 1
    if all(deployment.start_ns == _NO_START_NS for deployment in deployments):
        return clashes > 0
    return clashes > len(deployments) / 2


def _overlap_error(earlier: Deployment, later: Deployment, field: str) -> InputError:
    where = f"line {earlier.line}"
    if earlier.path != later.path:
        where += f" of {earlier.path}"
    name = f"station {later.site}" if field == "site" else f"instrument {later.instrument}"
    cause = f"{name} is also on {where}, for the same time; give each its start and end, with the time of day"
    return InputError(cause, later.path, later.line)


def _resolve_overlaps(deployments: list[Deployment], field: str) -> list[list[int]]:
    """Group the deployments by `field`, "site" or "instrument", and return each group's indices in order of time.

    `deployments` is changed in place: one with no end lasts until the next of its group, and one with no start follows
    the last. Any other overlap is refused, but for two different instruments at one site.
    """
    groups = defaultdict(list)
    for index, deployment in enumerate(deployments):
        name = getattr(deployment, field)
        if name:
            groups[name_key(name)].append(index)

    for group in groups.values():
        group.sort(key=lambda index: (deployments[index].start_ns, deployments[index].end_ns))
        for earlier_index, later_index in pairwise(group):
            earlier = deployments[earlier_index]
            later = deployments[later_index]
            side_by_side = field == "site" and name_key(earlier.instrument) != name_key(later.instrument)
            if later.start_ns >= earlier.end_ns or side_by_side:
                continue
            if earlier.end_ns == _NO_END_NS and later.start_ns > earlier.start_ns:
                deployments[earlier_index] = replace(earlier, end_ns=later.start_ns)
            elif later.start_ns == _NO_START_NS and earlier.end_ns < later.end_ns < _NO_END_NS:
                deployments[later_index] = replace(later, start_ns=earlier.end_ns)
            else:
                raise _overlap_error(earlier, later, field)
    return list(groups.values())


def _reoccupation_names(site: str, taken_keys: set[str]) -> Iterator[str]:
    """Yield SITE_2, SITE_3 and so on, but for the names that are taken."""
    for number in count(2):
        name = f"{site}_{number}"
        if name_key(name) not in taken_keys:
            yield name


def deployments_on(
    sheets: Sequence[DeckSheet], skew_sign: int | None = None, skew_unit_s: float | None = None
) -> list[Deployment]:
    """Read the rows of these sheets, in their order, with sheets of recoveries joined to those of launches.

    `skew_sign` (+1 for instrument minus GPS) and `skew_unit_s` override what the sheets say.
    """
    deployments = []
    for sheet in paired(sheets):
        deployments += _read_sheet(sheet, skew_sign, skew_unit_s)
    _resolve_overlaps(deployments, "instrument")
    taken_keys = {name_key(deployment.station) for deployment in deployments}
    for first, *reoccupations in _resolve_overlaps(deployments, "site"):
        names = _reoccupation_names(deployments[first].site, taken_keys)
        for index in reoccupations:
            if deployments[index].station == deployments[index].site:
                deployments[index] = replace(deployments[index], station=next(names))
    return deployments


def _depends_on_its_dates(sheet: DeckSheet) -> bool:
    """Tell whether a sheet moves an instrument, occupies a site again, or gives serial numbers."""
    sites = sheet.table.texts("station")
    instruments = sheet.table.texts("instrument", "")
    moves_an_instrument = 1 < len(set(instruments)) < len(instruments)
    reoccupies_a_site = len(set(sites)) < len(sites)
    has_serial_numbers = bool({"serial", "sn"}.intersection(words_of(" ".join(sheet.labels))))
    return moves_an_instrument or reoccupies_a_site or has_serial_numbers


def find_deck_sheet(path: Path) -> DeckSheet | None:
    """Find the file's deck sheet, if it has one.

    A plain table of stations stays a plain table if the dates beside them cannot be read, and no clock or instrument
    depends on those dates.
    """
    sheet = deck_sheet_in(path)
    if sheet and sheet.reads_as_stations and sheet.subjects <= {"start", "end", "sync_time"}:
        try:
            deployments_on([sheet])
        except InputError:
            if not _depends_on_its_dates(sheet):
                return None
    return sheet
