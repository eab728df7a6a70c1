"""What the console's page is sent. Positions are metres east and north."""

import base64
import time
from typing import Any

import numpy as np

from firmware_host._link import read_clocks
from obsdeck._clock_records import Comparison
from obsdeck._messages import SHOTS
from obsdeck._time import SECOND, format_time
from obsdeck._types import Array
from shipboard.deck._actions import Actions
from shipboard.deck._clocks import KnownClock
from shipboard.deck._hub import Hub
from shipboard.deck._stages import STAGES
from shipboard.deck._store import Trace
from shipboard.ocean._frame import Frame
from shipboard.picking._band import Band
from shipboard.positioning._ellipses import SIGMAS_95

View = dict[str, Any]
SECTION_TRACES = 120


class Views:
    def __init__(self, actions: Actions) -> None:
        self._hub, self._actions = actions.hub, actions
        self._latest: dict[str, tuple[int, View | None]] = {}
        self._own_frame: Frame | None = None

    def _frame(self) -> Frame | None:
        """That of the stations table or, until there is one, round the ship."""
        hub = self._hub
        if self._own_frame is None and hub.ship.position:
            self._own_frame = Frame(hub.ship.position[::-1])
        return hub.folder.listed[0] if hub.folder.listed else self._own_frame

    def _projected(self, positions: Any) -> list[list[float]]:
        """Of rows of latitude and longitude."""
        if (frame := self._frame()) is None or frame.origin is None or not len(positions):
            return []
        return list(frame.to_metres(np.array(positions)[:, ::-1]).round(1).tolist())

    def _last_shot(self, station: str) -> View | None:
        hub = self._hub
        if self._latest.get(station, (-1,))[0] != (revision := hub.revisions[station]):
            traces = hub.traces.latest(station, 1)
            picks = hub.edits.shown(traces[0], hub.traces.picks([traces[0].id])) if traces else {}
            times_s = {phase: pick["time_s"] for phase, pick in picks.items() if pick["time_s"] is not None}
            self._latest[station] = revision, {"shot": traces[0].shot, "picks": times_s} if traces else None
        return self._latest[station][1]

    def _instrument(self, name: str, now_s: float) -> View:
        hub = self._hub
        unit, deployment, settings = hub.units[name], hub.deployments[name], hub.cruise.settings.instruments.get(name)
        state, records = unit.status and unit.status.recorder, hub.folder.clocks.get(name, KnownClock()).records
        last = records[-1] if records else None
        station = hub.folder.station_of(name, hub.now_ns())
        return {
            "name": name,
            "station": station,
            "stage": deployment.stage,
            "steps": {stage: e.fields | {"time": format_time(e.time_ns, 0)} for stage, e in deployment.steps.items()},
            "in_touch": unit.in_touch(now_s),
            "away": deployment.overboard and not (settings and settings.tethered),
            "age_s": unit.age_s(now_s),
            "backlog_bytes": unit.status and unit.status.backlog_bytes,
            "health": state and state.model_dump(),
            "settings_differ": bool(state and settings and state.settings != settings.sampling_digest()),
            "comparison": {"time": format_time(last.reference_ns, 0), "offset_s": last.offset_s}
            if isinstance(last, Comparison)
            else None,
            "reply": self._actions.replies.get(name),
            "last_shot": self._last_shot(station),
            "revision": hub.revisions[station],
        }

    def state(self) -> View:
        hub, now, now_s = self._hub, read_clocks(), time.monotonic()
        (time_ns, timed_by), shooter, ship = hub.ship.time(now), hub.units[SHOTS], hub.ship
        shooting, edit = (
            shooter.status and shooter.status.shooting,
            hub.edits.done[-1].fields if hub.edits.done else None,
        )
        shots = hub.folder.layout.geometry.shots if hub.folder.layout else None
        return {
            "session": hub.link.session,
            "turn": hub.turn,
            "cruise": hub.cruise.settings.name,
            "time_ms": time_ns // 1_000_000,
            "timed_by": timed_by,
            "broker": hub.link.problem,
            "stages": STAGES,
            "ship": ship.position
            and {
                "position": ship.position,
                "xy_m": next(iter(self._projected([ship.position])), None),
                "age_s": ship.fixed_ns and (now.steady_ns - ship.fixed_ns) / SECOND,
                "fresh": ship.fresh_position(now) is not None,
            },
            "shooting": shooting
            and shooting.model_dump(exclude={"time_ns"})
            | {"in_touch": shooter.in_touch(now_s), "age_s": shooter.age_s(now_s), "ended": shooter.link == "closed"},
            "shots": len(shots) if shots else 0,
            "last_shot": {"shot": shots.names[-1], "time": format_time(shots.time_ns[-1], 3)} if shots else None,
            "instruments": [self._instrument(name, now_s) for name in hub.stations],
            "sections": [{"name": name, "revision": hub.revisions[name]} for name in hub.sections()],
            "alarms": [vars(alarm) | {"time": format_time(alarm.time_ns, 0)} for alarm in hub.alarms.showing()[:300]],
            "undo": edit
            and {"number": len(hub.edits.done)} | {key: edit.get(key) for key in ("verb", "shot", "station", "phase")},
            "map_revision": f"{hub.folder.revision}.{hub.modeller.revision}.{int(now_s / 10)}",
            "model_revision": hub.modeller.revision,
            "modelling": hub.modeller.behind,
        }

    def map(self) -> View:
        """Each site is a name, its listed place, and its best place with the 95% ellipse."""
        hub, layout = self._hub, self._hub.folder.layout
        ends = [end for line in hub.cruise.settings.source.lines for end in (line.start, line.end)]
        view: View = {
            "track": self._projected(hub.ship.track),
            "lines": self._projected(ends),
            "stations": [],
            "shots": [],
        }
        if layout is None or hub.folder.listed is None:
            return view
        results, origin = hub.modeller.results, layout.geometry.frame.origin
        current = results.get("origin") == (origin and list(origin))
        for kind, sites in (("stations", hub.folder.listed[1]), ("shots", layout.geometry.shots)):
            found, radius_m = results.get(kind, {}) if current else {}, (SIGMAS_95 * sites.sigma[:, 0]).tolist()
            view[kind] = [
                {"name": name, "listed": own[:2], "best": found.get(name, [*own, radius, radius, 0])}
                for name, own, radius in zip(sites.names, sites.state[:, :3].round(1).tolist(), radius_m, strict=True)
            ]
        return view

    def models(self) -> View:
        results = self._hub.modeller.results
        return {"models": results.get("models", {}), "notes": results.get("notes", [])}


def _ranges_m(hub: Hub, station: str, traces: list[Trace]) -> Array:
    if hub.folder.layout is None:
        return np.zeros(len(traces))
    geometry = hub.folder.layout.geometry
    rows, own = geometry.shots.find(trace.shot for trace in traces), geometry.stations.find([station])[0]
    if own < 0 or not len(geometry.shots):
        return np.zeros(len(traces))
    return np.asarray(np.hypot(*(geometry.shots.state[rows, :2] - geometry.stations.state[own, :2]).T) * (rows >= 0))


def section(hub: Hub, station: str, back: int) -> View:
    """The latest traces but `back`, with their picks and without their samples."""
    traces = hub.traces.latest(station, SECTION_TRACES, back)
    picks = hub.traces.picks([trace.id for trace in traces])
    rows = [
        {
            "id": trace.id,
            "shot": trace.shot,
            "range_m": round(float(range_m), 1),
            "start_s": trace.start_s,
            "rate_hz": trace.rate_hz,
            "length": trace.length,
            "channels": trace.channels.split(","),
            "flawed": bool(trace.missing or trace.clipped),
            "picks": hub.edits.shown(trace, picks),
        }
        for trace, range_m in zip(traces, _ranges_m(hub, station, traces), strict=True)
    ]
    return {"total": hub.traces.count(station), "page": SECTION_TRACES, "traces": rows}


def waveforms(hub: Hub, ids: list[int], channel: str) -> dict[int, str]:
    """After the picker's causal high-pass, as 16-bit shares of each trace's peak, in base 64."""
    drawn = {}
    for trace in hub.traces.by_ids(ids):
        if (samples := hub.traces.samples(trace).get(channel)) is not None:
            passed = Band(hub.traces.high_pass(trace) / 2 or 0.01, 0.1, 0.4).above_noise(samples[None])[0]
            shares = passed * (32_767 / max(float(np.abs(passed).max()), 1e-9))
            drawn[trace.id] = base64.b64encode(shares.round().astype("<i2").tobytes()).decode()
    return drawn
