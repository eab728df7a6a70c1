"""What counts as an alarm, and the words for each.

Each function yields the alarms that it finds, as a key and a text. The key is the same for as long as the alarm is, and
begins with the name of the unit that it is about, if any.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from obsdeck.basics._time import SECOND, format_time
from obsdeck.cruise._cruise import Instrument
from obsdeck.journals._broker_link import BrokerLink
from obsdeck.journals._clock_records import Comparison, Reset
from obsdeck.journals._journal import Entry
from obsdeck.journals._messages import SHOTS, RecorderState
from shipboard.deck._clocks import KnownClock
from shipboard.deck._folder import Layout, event_key
from shipboard.deck._stages import POWERED_DOWN, Deployment
from shipboard.deck._store import TraceStore
from shipboard.deck._units import LONGEST_CRUISE_NAME, Unit

Condition = tuple[str, str]  # key and text

_SILENT_S = 10.0  # of an instrument, or of the NMEA feed
_CONTROLLER_SILENT_S = 5.0
_BROKER_LOST_S = 5.0
_NAMESAKES_WITHIN_S = 1.5  # two programs of one name must both have spoken this lately, or one may be a restart
_DEAD_S = 5.0  # for which a channel's reading has not changed
_CLIPPING_S = 600.0  # near shots clip one after another, and are one alarm
_LEAST_SHIP_DISK_BYTES = 1e9
_LEAST_INSTRUMENT_DISK_BYTES = 200e6
_LEAST_RECORDING_TIME_S = 12 * 3600  # that an instrument's disk must have room for
_BYTES_PER_SAMPLE = 4
_LOW_BATTERY = 0.85  # of a fresh pack's voltage
# Between two comparisons a clock may move by a step, some sigmas of the comparisons, and a drift, without an alarm.
_JUMP_S = 0.005
_JUMP_SIGMAS = 5
_FASTEST_DRIFT = 1e-4  # seconds per second
_LONGEST_QUOTE = 500  # letters of a recorder's own alarm
_LATEST_SHOTS_JUDGED = 50
_PICKING_TIME_S = 4  # allowed after a shot's window has passed, before the shot is judged unheard
_WITNESSES = 2  # stations that must have picked the shot before, if as many have a trace
_MISSED_SHOT_TEXTS = {  # by the kind of entry in the shot journal
    "misfire": "Shot {shot} was triggered but gave no time break: a misfire.",
    "unknown": "It is not known whether shot {shot} fired.",
    "damaged": "The shot journal was damaged, so shot {shot} may have fired unlogged.",
    "unconfirmed": "The release of source {slot} was not confirmed.",
    "cancelled": "Shot {shot} was missed: {reason}.",
}


def _duration(seconds: float) -> str:
    if seconds < 2 * 60:
        return f"{seconds:.0f} s"
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.0f} h"


def broker(link: BrokerLink, unreachable_s: float) -> Iterator[Condition]:
    if unreachable_s > _BROKER_LOST_S:
        yield "broker", f"The hub cannot reach the broker at {link.address}: {link.problem}."


def ship_disk(free_bytes: float) -> Iterator[Condition]:
    if free_bytes < _LEAST_SHIP_DISK_BYTES:
        yield "disk", f"The ship's computer is low on disk: {free_bytes / 1e6:.0f} MB are left."


def nmea_feed(port: str, problem: str, silent_s: float) -> Iterator[Condition]:
    if silent_s > _SILENT_S:
        cause = problem or f"no position has come for {_duration(silent_s)}"
        yield "nmea", f"The ship's NMEA feed at {port}: {cause}."


def highest_voltages(entries: Iterable[Entry]) -> dict[str, float]:
    """The highest battery voltage that the deck's journal has for each instrument, and 0 for any other."""
    highest_v: dict[str, float] = defaultdict(float)
    for entry in entries:
        volts = entry.fields.get("highest_v")
        if entry.kind == "battery" and isinstance(volts, float):
            highest_v[str(entry.fields.get("station"))] = volts
    return highest_v


def _low_battery_v(settings: Instrument | None, highest_v: float) -> float:
    if settings and settings.battery_low_v:
        return settings.battery_low_v
    if settings and settings.battery_min_v:
        return _LOW_BATTERY * settings.battery_min_v
    return _LOW_BATTERY * highest_v


def health(name: str, state: RecorderState, settings: Instrument | None, highest_v: float) -> Iterator[Condition]:
    """Dead or clipping channels, a full disk and a low battery. `highest_v` is the highest voltage that it has had."""
    if state.activity != "no samples":
        for channel in state.channels:
            key = f"{name} dead {channel.name}"
            if channel.silent_s > _SILENT_S + _DEAD_S:
                yield key, f"{name} channel {channel.name} has stopped sending samples."
            elif channel.flat_s > _DEAD_S:
                yield key, f"{name} channel {channel.name} is dead: its reading does not change."

    clipping = []
    for channel in state.channels:
        if channel.clipped_s is not None and channel.clipped_s < _CLIPPING_S:
            clipping.append(channel.name)
    if clipping:
        yield f"{name} clipping", f"{name} has clipped on {', '.join(clipping)}. Lower the gain if that goes on."

    samples_per_s = sum(settings.channel_rates()) if settings else 0
    needed_bytes = _LEAST_RECORDING_TIME_S * _BYTES_PER_SAMPLE * samples_per_s
    if state.free_bytes < max(needed_bytes, _LEAST_INSTRUMENT_DISK_BYTES):
        yield f"{name} disk", f"{name} is low on disk: {state.free_bytes / 1e6:.0f} MB are left."

    low_v = _low_battery_v(settings, highest_v)
    if state.battery_v and state.battery_v < low_v:
        yield f"{name} battery", f"{name} has a low battery: {state.battery_v:.1f} V, under {low_v:.1f}."


def may_be_silent(deployment: Deployment, tethered: bool) -> bool:
    return deployment.stage in ("offloaded", POWERED_DOWN) or (deployment.overboard and not tethered)


def silence(
    name: str, unit: Unit, deployment: Deployment, tethered: bool, now_s: float, listening_s: float
) -> Iterator[Condition]:
    """An instrument that should be heard, and is not. `listening_s` is how long the hub has been able to hear it."""
    if may_be_silent(deployment, tethered):
        return
    silent_s = unit.age_s(now_s)
    if silent_s is None:  # it has never been heard, which matters only once it is down on its tether
        if not (tethered and deployment.overboard):
            return
        silent_s = listening_s
    if min(silent_s, listening_s) > _SILENT_S:
        how = "ended its program" if unit.link == "closed" else "is silent"
        yield f"{name} silent", f"{name} {how}: nothing has been heard for {_duration(silent_s)}."


def controller_silence(unit: Unit, now_s: float, listening_s: float) -> Iterator[Condition]:
    if not unit.heard_s or unit.link == "closed":
        return
    if min(now_s - unit.heard_s, listening_s) > _CONTROLLER_SILENT_S:
        yield f"{SHOTS} silent", "The shot controller is silent. The hold button cannot reach it; it may be firing."


def identity(name: str, unit: Unit, cruise_name: str, now_s: float) -> Iterator[Condition]:
    """Two programs under one name, or one that belongs to another cruise."""
    spoke_s = [unit.programs[session].spoke_s for session in unit.speaking(now_s)]
    if len(spoke_s) > 1 and min(spoke_s) > now_s - _NAMESAKES_WITHIN_S:
        yield f"{name} twice", f"Two programs call themselves {name}. Only the first one's data are taken."
    if unit.status and unit.in_touch(now_s) and unit.status.cruise != cruise_name[:LONGEST_CRUISE_NAME]:
        text = f"{name} is on the cruise {unit.status.cruise!r}, not {cruise_name!r}, so its data are not taken."
        yield f"{name} cruise", text


def clock_jumps(name: str, clock: KnownClock, deployment: Deployment) -> Iterator[Condition]:
    """Events: a step between two comparisons that neither drift nor a leap second explains, or a reset after launch."""
    for before, record in pairwise(clock.records):
        if isinstance(before, Comparison) and isinstance(record, Comparison):
            leaps = sum(before.reference_ns < leap_ns <= record.reference_ns for leap_ns in clock.leaps_ns)
            step_s = record.offset_s - before.offset_s - leaps
            elapsed_s = (record.reference_ns - before.reference_ns) / SECOND
            allowed_s = _JUMP_S + _JUMP_SIGMAS * (record.sigma_s + before.sigma_s) + _FASTEST_DRIFT * abs(elapsed_s)
            if abs(step_s) > allowed_s:
                apart = _duration(elapsed_s)
                text = f"The clock of {name} jumped {step_s:+.3f} s between two comparisons {apart} apart."
                yield f"{name} jump {record.reference_ns}", text
        elif isinstance(record, Reset) and deployment.overboard and record.instrument_ns > (deployment.launch_ns or 0):
            text = f"The clock of {name} was reset at {format_time(record.instrument_ns, 0)}: {record.cause}."
            yield f"{name} jump {record.instrument_ns}", text


def recorder_event(name: str, entry: Entry, count: int, deployment: Deployment) -> Iterator[Condition]:
    """An alarm in a recorder's journal, or a gap after launch. Gaps are normal on deck, where it is stopped at will."""
    text = str(entry.fields.get("text"))[:_LONGEST_QUOTE]
    if entry.kind == "gap":
        if deployment.launch_ns is None or entry.fields.get("start", "") < format_time(deployment.launch_ns):
            return
        text = f"there is a gap in the recording: {text}"
    how_often = f" ({count} times)" if count > 1 else ""
    yield f"{name} said {event_key(entry)}", f"{name}: {text}{how_often}."


def missed_shot(entry: Entry) -> Iterator[Condition]:
    """An entry of the shot journal that means a lost shot. One that was cancelled by a hold was not missed."""
    if entry.kind not in _MISSED_SHOT_TEXTS:
        return
    reason = str(entry.fields.get("reason", ""))
    if entry.kind == "cancelled" and "been late" not in reason and "not trigger" not in reason:
        return
    template = _MISSED_SHOT_TEXTS[entry.kind]
    text = template.format(shot=entry.fields.get("shot"), slot=entry.fields.get("slot"), reason=reason)
    yield f"missed {entry.kind} {entry.time_ns}", text


class UnheardShots:
    """Finds a shot that was logged as fired, and that no instrument picked although they picked the one before it."""

    def __init__(self, store: TraceStore) -> None:
        self._store = store
        self._due_s: dict[str, float] = {}  # when each shot is to be judged, and infinity once it has been

    def judge(self, layout: Layout | None, now_s: float) -> Iterator[Condition]:
        """Each shot is judged once, when its window and a few seconds more have passed since it was logged."""
        if layout is None:
            return
        names = layout.geometry.shots.names[-_LATEST_SHOTS_JUDGED:].tolist()
        lengths_s = layout.length_s[-_LATEST_SHOTS_JUDGED:].tolist()
        self._due_s = {
            name: self._due_s.get(name, now_s + length_s + _PICKING_TIME_S)
            for name, length_s in zip(names, lengths_s, strict=True)
        }
        for previous, name in pairwise(names):
            if self._due_s[name] <= now_s:
                recorded, picked = self._store.heard(name)
                self._due_s[name] = math.inf
                if not recorded or picked:
                    continue
                _, picked_previous = self._store.heard(previous)
                if picked_previous >= min(recorded, _WITNESSES):
                    yield f"missed unheard {name}", f"Shot {name} was logged as fired, but no instrument heard it."
