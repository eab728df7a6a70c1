"""Each instrument's way from the deck to the seafloor and back, and the objections to taking a step too soon.

Most objections guard the two clock comparisons, before launch and after recovery, without which the clock's drift can
never be corrected.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from obsdeck.basics._time import DAY, SECOND, format_time
from obsdeck.journals._clock_records import ClockRecord, Comparison, Reset
from obsdeck.journals._journal import Entry
from obsdeck.journals._messages import Status
from obsdeck.journals._stage_log import UNDO, standing_stages

BEFORE_LAUNCH = "deck test", "synced"
OVERBOARD = "launched", "surveyed"
BACK_ON_DECK = "recovered", "synced again", "offloaded"
STAGES = *BEFORE_LAUNCH, *OVERBOARD, *BACK_ON_DECK
POWERED_DOWN = "powered down"
STILL_DOWN = "it is logged as on the seafloor; go on only if it is back on deck"

_IN_ORDER = *STAGES, POWERED_DOWN
_CLICKED_LATE_NS = 3600 * SECOND  # a comparison from this long before "recovered" was logged still closes the clock
_LAUNCH_SLACK_NS = 10 * SECOND  # but not one from more than this before the logged launch
_STALE_SYNC_NS = 2 * DAY  # an older comparison does not count as the opening one


def _opening_objection(records: Sequence[ClockRecord], now_ns: int) -> str:
    """Why the clock has no comparison to open a deployment with, or "" if it has."""
    if not records:
        return "its clock has not been compared with GPS"
    last = records[-1]
    if isinstance(last, Reset):
        return "its clock has been reset since it was last compared with GPS"
    if now_ns - last.reference_ns > _STALE_SYNC_NS:
        date = format_time(last.reference_ns)[: len("2000-01-01")]
        return f"its clock was last compared with GPS on {date}"
    return ""


@dataclass
class Deployment:
    """The logged stages of one instrument.

    `steps` has the latest entry of each stage since the instrument last began anew, and `stage` is the furthest of
    those. `taken` has every entry that has not been undone.
    """

    steps: dict[str, Entry] = field(default_factory=dict)
    stage: str = ""
    taken: list[Entry] = field(default_factory=list)

    def take(self, entry: Entry) -> None:
        """Takes in a "stage" entry of the deck's journal."""
        stage = str(entry.fields.get("stage"))
        if stage == UNDO:
            self._replay(standing_stages([*self.taken, entry]))
        if stage not in _IN_ORDER:
            return
        self.taken.append(entry)
        has_come_back = bool(self.steps.keys() & {*BACK_ON_DECK, POWERED_DOWN})
        if has_come_back and stage in (*BEFORE_LAUNCH, "launched"):  # it is being deployed again
            self.steps = {}
        self.steps[stage] = entry
        self.stage = max(self.steps, key=_IN_ORDER.index)

    def _replay(self, entries: Iterable[Entry]) -> None:
        self.steps = {}
        self.stage = ""
        self.taken = []
        for entry in entries:
            self.take(entry)

    @property
    def launch_ns(self) -> int | None:
        return self.steps["launched"].time_ns if "launched" in self.steps else None

    @property
    def overboard(self) -> bool:
        return self.stage in OVERBOARD

    def _clock_is_closed(self, records: Sequence[ClockRecord], now_ns: int) -> bool:
        """Whether the clock has been compared since the recovery, or has no drift to be measured."""
        times_ns = [record.reference_ns for record in records if isinstance(record, Comparison)]
        launch = self.steps.get("launched")
        if launch is None:
            if not times_ns:
                return True
            # A lone comparison is taken for the opening one.
            return len(times_ns) > 1 and times_ns[-1] > now_ns - _CLICKED_LATE_NS
        recovered_ns = self.steps["recovered"].time_ns if "recovered" in self.steps else now_ns
        earliest_ns = max(launch.time_ns - _LAUNCH_SLACK_NS, recovered_ns - _CLICKED_LATE_NS)
        count_at_launch = int(launch.fields.get("comparisons", 0))
        return any(time_ns > earliest_ns for time_ns in times_ns[count_at_launch:])

    def objection(self, step: str, records: Sequence[ClockRecord], status: Status | None, now_ns: int) -> str:
        """Every reason against a stage or a command, with semicolons between them, or "" if there is none.

        `records` are the instrument's clock records, and `status` is its own status, if that has any bearing.
        """
        recorder = status.recorder if status else None
        reasons = []
        if step in ("synced", "launched"):
            unopened = _opening_objection(records, now_ns)
            if unopened:
                reasons.append(f"{unopened}, so its drift could never be corrected")
        if step == "launched" and recorder:
            if recorder.activity not in ("recording", "waiting"):
                reasons.append(f"it is not recording ({recorder.activity})")
            if recorder.clock == "questionable":
                reasons.append("its clock was only set roughly")
        if step in ("synced again", POWERED_DOWN) and not self._clock_is_closed(records, now_ns):
            reasons.append(
                "its clock has not been compared with GPS since its recovery; "
                "once power is off, its drift can never be measured"
            )
        if step == "offloaded":
            if status and status.backlog_bytes != 0:
                reasons.append("by telemetry, some of its data have not reached the ship")
            if recorder and recorder.activity == "recording":
                reasons.append("it was still recording when last heard")
        if self.overboard:
            if step in ("stop", "configure", POWERED_DOWN):
                reasons.append("it is on the seafloor, and its recording would be interrupted")
            elif step in BACK_ON_DECK:
                reasons.append(STILL_DOWN)
            elif step in BEFORE_LAUNCH:
                reasons.append("it is on the seafloor")
            elif step == "launched" and "launched" in self.steps:
                reasons.append("its launch has been logged already")
        if step in ("surveyed", *BACK_ON_DECK) and self.launch_ns is None:
            reasons.append("its launch has not been logged")
        return "; ".join(reasons)


def deployments(entries: Iterable[Entry]) -> dict[str, Deployment]:
    """Each instrument's stages, from the deck's journal."""
    by_instrument: dict[str, Deployment] = {}
    for entry in entries:
        if entry.kind == "stage":
            instrument = str(entry.fields.get("station"))
            by_instrument.setdefault(instrument, Deployment()).take(entry)
    return by_instrument
