"""Which recordings belong to which deployment. Recordings carry an instrument's name, and results a site's."""

from collections import defaultdict
from collections.abc import Sequence

from obsdeck._recordings import Recording
from obsdeck._words import listed
from shipboard._experiment import Sites


def by_deployment(recordings: Sequence[Recording], stations: Sites, warnings: list[str]) -> dict[int, list[Recording]]:
    """For each row of `stations` that has any, what its instrument recorded while it was at the site."""
    codes = {recording.stream.station for recording in recordings}
    rows_of = {code: stations.recorded_as(code) for code in codes}
    found = defaultdict(list)
    for recording in recordings:
        for row in rows_of[recording.stream.station].tolist():
            if recording.start_ns <= stations.end_ns[row] and recording.end_ns >= stations.start_ns[row]:
                found[row].append(recording)
    if unknown := sorted(code for code, rows in rows_of.items() if not len(rows)):
        warnings.append(f"Recorded, but not in the stations table: {listed(unknown)}.")
    used = {recording.stream.station for held in found.values() for recording in held}
    if untimely := sorted(codes - used - set(unknown)):
        warnings.append(f"Recorded only outside the start and end of their deployments: {listed(untimely)}.")
    return dict(sorted(found.items()))
