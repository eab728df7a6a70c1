"""Checks the GPS track against the receiver's own speed and course, which show up a frozen or drifting position."""

from itertools import pairwise

from firmware_host.timing._gps import Gps
from instrument._shooting._earth import apart_m, towards
from obsdeck.basics._time import SECOND

GPS_NOISE_M = 5.0  # by which two good fixes may differ

_WINDOWS_NS = (3 * SECOND, 10 * SECOND, 60 * SECOND)  # over which the two are compared
_LONGEST_STEP_NS = 2 * SECOND  # between two speeds, for the run to be summed across it
_TOLERATED_SHARE = 0.25  # of the distance run
_LEAST_WAY_M_S = 0.25  # a lower speed may be the roll of the mast, and its course means nothing


def track_fault(gps: Gps) -> str:
    """Why the track cannot be right, or "" if it can.

    Going back from the latest fix, the run by dead reckoning is the sum of velocity times time. At the end of each
    window, the misclosure between that and the change in position must be within the GPS noise, plus the distance run
    too slowly to have a direction, plus a share of the run. Without a course, only the two lengths are compared.
    """
    positions = {fix.time_ns: (fix.latitude, fix.longitude) for fix in gps.fixes}
    motions = [motion for motion in gps.nmea.motions if motion.time_ns in positions]
    windows_ns = list(_WINDOWS_NS)
    run_m = 0j
    undirected_m = 0.0
    course_known = True
    for later, earlier in pairwise(reversed(motions)):
        step_ns = later.time_ns - earlier.time_ns
        if not windows_ns or not 0 < step_ns <= _LONGEST_STEP_NS:
            break
        step_m = later.speed_m_s * step_ns / SECOND
        if later.speed_m_s < _LEAST_WAY_M_S:
            undirected_m += step_m
        else:
            if later.course_deg is None:
                course_known = False
            run_m += step_m * towards(later.course_deg or 0)

        latest_ns = motions[-1].time_ns
        elapsed_ns = latest_ns - earlier.time_ns
        if elapsed_ns < windows_ns[0]:
            continue
        windows_ns.pop(0)
        moved_m = apart_m(positions[earlier.time_ns], positions[latest_ns])
        misclosure_m = abs(moved_m - run_m) if course_known else abs(abs(moved_m) - abs(run_m))
        tolerance_m = GPS_NOISE_M + undirected_m + _TOLERATED_SHARE * abs(run_m)
        if misclosure_m > tolerance_m:
            return (
                f"the GPS position moved {abs(moved_m):.0f} m in {elapsed_ns / SECOND:.0f} s, "
                f"but by the receiver's speed and course it should be {misclosure_m:.0f} m from there"
            )
    return ""
