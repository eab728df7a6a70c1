"""What the journal records of a shot: its intent before the gate opens, and its measured time once it has fired."""

from typing import Any

from firmware_host.links._program import Now
from instrument._shooting._altitude import Altitude
from instrument._shooting._box_link import BoxLink, has_time_break
from instrument._shooting._interlocks import Interlocks
from instrument._shooting._ledger import Ledger
from instrument._shooting._schedule import Plan
from instrument._shooting._shot_time import checked_time
from obsdeck.basics._time import SECOND, format_time, parse_time, to_ns
from obsdeck.cruise._shooting_settings import Firing, Source

_FRESH_RANGE_NS = 6 * SECOND  # an older acoustic range is not recorded with the shot


def intent_fields(
    plan: Plan, source: Source, firing: Firing, ledger: Ledger, interlocks: Interlocks, now: Now
) -> dict[str, Any]:
    """The fields of an `intent` entry. The positions are predicted for the planned time; the depths are the latest."""
    navigation = interlocks.navigation
    latitude, longitude = navigation.source(plan.time_ns)
    ship_latitude, ship_longitude = navigation.ship(plan.time_ns)
    return {
        "shot": ledger.next_shot,
        "token": ledger.new_token(plan.time_ns),
        "planned": format_time(plan.time_ns),
        "trigger": firing.trigger,
        "level": plan.level,
        "soft_start": plan.soft_start_ns and format_time(plan.soft_start_ns),
        "line": plan.line.name if plan.line else None,
        "latitude": latitude,
        "longitude": longitude,
        "ship_latitude": ship_latitude,
        "ship_longitude": ship_longitude,
        "depth_m": _source_depth_m(source, interlocks.altitude, now),
        "altitude_m": _source_altitude_m(source, interlocks.altitude, now),
        "water_depth_m": interlocks.altitude.water_depth_m(now),
        "ranges_m": navigation.ranges_m(now, _FRESH_RANGE_NS),
        "ranged_above_m": interlocks.above_m,
    }


def _source_depth_m(source: Source, altitude: Altitude, now: Now) -> float | None:
    if source.kind == "airgun":
        return source.depth_m
    water_depth_m = altitude.water_depth_m(now)
    if source.kind == "lowered" and water_depth_m:
        return water_depth_m  # it lies on the seafloor
    return altitude.source_depth_m(now)


def _source_altitude_m(source: Source, altitude: Altitude, now: Now) -> float | None:
    if source.kind == "airgun":
        return None
    if source.kind == "lowered":
        return 0.0
    height_m, _ = altitude.height_m(now)
    return height_m


def shot_fields(ledger: Ledger, box: BoxLink, trigger_ns: int | None) -> tuple[dict[str, Any], bool]:
    """The timing fields of the `shot` entry for the ledger's intent, and whether the shot came before its time.

    The box states the time as the trigger's plus the delay to the time break. `trigger_ns` is the trigger's UTC. It is
    None after a restart, and the planned time then stands in for it.
    """
    assert box.status
    stated_ns = trigger_ns or parse_time(ledger.intent["planned"])
    timed_by = "PPS edge" if ledger.intent["trigger"] == "gate" else "software trigger"
    if has_time_break(box.status):
        stated_ns += box.status.break_us * 1000
        timed_by = f"time break after {timed_by}"

    shot_time = checked_time(stated_ns, box.reported_ns, to_ns(ledger.gps_step_s))
    if shot_time.early:
        timed_by = "report of the firing box"
    fields: dict[str, Any] = {"time_break": format_time(shot_time.time_ns), "timed_by": timed_by}
    if shot_time.warning:
        fields["time_doubt"] = shot_time.warning
        fields["time_doubt_s"] = shot_time.uncertainty_s
    return fields, shot_time.early
