"""Each instrument's way from the deck to the seafloor and back, and the objections to taking a step too soon."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from obsdeck._clock_records import ClockRecord, Comparison, Reset
from obsdeck._journal import Entry
from obsdeck._messages import Status
from obsdeck._stage_log import UNDO
from obsdeck._time import DAY, SECOND, format_time

STAGES = "deck test", "synced", "launched", "surveyed", "recovered", "synced again", "offloaded"
POWERED_DOWN = "powered down"
STILL_DOWN = "it is logged as on the seafloor; go on only if it is back on deck"
_CLICKED_LATE_NS = 3600 * SECOND
_STALE_SYNC_NS = 2 * DAY


@dataclass
class Deployment:
    """`steps` has the latest entry of each stage since the instrument last began anew. `taken` has all that stand."""

    steps: dict[str, Entry] = field(default_factory=dict)
    stage: str = ""
    taken: list[Entry] = field(default_factory=list)

    def take(self, entry: Entry) -> None:
        stage = str(entry.fields.get("stage"))
        if stage == UNDO:
            standing = self.taken[:-1]
            self.steps, self.stage, self.taken = {}, "", []
            for earlier in standing:
                self.take(earlier)
        if stage not in (*STAGES, POWERED_DOWN):
            return
        self.taken.append(entry)
        if stage in STAGES[:3] and self.steps.keys() & {*STAGES[4:], POWERED_DOWN}:
            self.steps = {}
        self.steps[stage] = entry
        self.stage = max(self.steps, key=(*STAGES, POWERED_DOWN).index)

    @property
    def launch_ns(self) -> int | None:
        return self.steps["launched"].time_ns if "launched" in self.steps else None

    @property
    def overboard(self) -> bool:
        return self.stage in ("launched", "surveyed")

    def opening_lack(self, records: Sequence[ClockRecord], now_ns: int) -> str:
        if not records:
            return "its clock has not been compared with GPS"
        if isinstance(last := records[-1], Reset):
            return "its clock has been reset since it was last compared with GPS"
        if now_ns - last.reference_ns > _STALE_SYNC_NS:
            return f"its clock was last compared with GPS on {format_time(last.reference_ns)[:10]}"
        return ""

    def closing_lack(self, records: Sequence[ClockRecord], now_ns: int) -> str:
        """Without a logged launch, a lone comparison is taken for the opening one."""
        times_ns = [record.reference_ns for record in records if isinstance(record, Comparison)]
        if (launch := self.steps.get("launched")) is None:
            closed = len(times_ns) != 1 and (not times_ns or times_ns[-1] > now_ns - _CLICKED_LATE_NS)
        else:
            back_ns = self.steps["recovered"].time_ns if "recovered" in self.steps else now_ns
            later_ns = times_ns[int(launch.fields.get("comparisons", 0)) :]
            closed = any(
                time_ns > max(launch.time_ns - 10 * SECOND, back_ns - _CLICKED_LATE_NS) for time_ns in later_ns
            )
        return "" if closed else "its clock has not been compared with GPS since its recovery"

    def objection(self, step: str, records: Sequence[ClockRecord], status: Status | None, now_ns: int) -> str:
        """To a stage or a command. `status` is the instrument's own, if that has any bearing."""
        recorder, lacks = status.recorder if status else None, []
        if step in ("synced", "launched") and (lack := self.opening_lack(records, now_ns)):
            lacks.append(f"{lack}, so its drift could never be corrected")
        if step == "launched" and recorder and recorder.activity not in ("recording", "waiting"):
            lacks.append(f"it is not recording ({recorder.activity})")
        if step == "launched" and recorder and recorder.clock == "questionable":
            lacks.append("its clock was only set roughly")
        if step in ("synced again", POWERED_DOWN) and (lack := self.closing_lack(records, now_ns)):
            lacks.append(f"{lack}; once power is off, its drift can never be measured")
        if step == "offloaded" and status and status.backlog_bytes != 0:
            lacks.append("by telemetry, some of its data have not reached the ship")
        if step == "offloaded" and recorder and recorder.activity == "recording":
            lacks.append("it was still recording when last heard")
        if step in ("stop", "configure", POWERED_DOWN) and self.overboard:
            lacks.append("it is on the seafloor, and its recording would be interrupted")
        if step in STAGES[4:] and self.overboard:
            lacks.append(STILL_DOWN)
        if step in STAGES[:2] and self.overboard:
            lacks.append("it is on the seafloor")
        if step in STAGES[3:] and self.launch_ns is None:
            lacks.append("its launch has not been logged")
        if step in self.steps and step == "launched" and self.overboard:
            lacks.append("its launch has been logged already")
        return "; ".join(lacks)


def deployments(entries: Iterable[Entry]) -> dict[str, Deployment]:
    found: dict[str, Deployment] = {}
    for entry in entries:
        if entry.kind == "stage":
            found.setdefault(str(entry.fields.get("station")), Deployment()).take(entry)
    return found
