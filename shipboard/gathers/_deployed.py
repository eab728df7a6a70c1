"""Which recordings belong to which deployment. Recordings carry an instrument's name, and results a site's."""

from collections import defaultdict
from collections.abc import Sequence

from obsdeck.archive._recordings import Recording
from obsdeck.basics._words import listed
from shipboard.experiment._tables import Sites


def by_deployment(recordings: Sequence[Recording], stations: Sites, warnings: list[str]) -> dict[int, list[Recording]]:
    """For each row of `stations` that has any, the recordings that its instrument made while it was at the site.

    Station codes whose recordings all go unused are named in `warnings`.
    """
    codes = {recording.stream.station for recording in recordings}
    rows_by_code = {code: stations.recorded_as(code) for code in codes}
    recordings_by_row = defaultdict(list)
    used_codes = set()
    for recording in recordings:
        code = recording.stream.station
        for row in rows_by_code[code].tolist():
            if recording.start_ns <= stations.end_ns[row] and recording.end_ns >= stations.start_ns[row]:
                recordings_by_row[row].append(recording)
                used_codes.add(code)

    unknown_codes = {code for code, rows in rows_by_code.items() if not len(rows)}
    if unknown_codes:
        warnings.append(f"Recorded, but not in the stations table: {listed(sorted(unknown_codes))}.")
    undeployed = sorted(codes - used_codes - unknown_codes)
    if undeployed:
        warnings.append(f"Recorded only outside the start and end of their deployments: {listed(undeployed)}.")
    return dict(sorted(recordings_by_row.items()))
