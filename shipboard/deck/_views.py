"""What the console's page is sent, as JSON. Positions on the map are metres east and north."""

import base64
import time
from typing import Any

import numpy as np

from firmware_host.links._link import read_clocks
from firmware_host.links._program import Now
from obsdeck.basics._time import SECOND, format_time
from obsdeck.basics._types import Array
from obsdeck.journals._clock_records import Comparison
from obsdeck.journals._messages import SHOTS
from shipboard.deck._actions import Actions
from shipboard.deck._clocks import KnownClock
from shipboard.deck._hub import Hub
from shipboard.deck._stages import STAGES
from shipboard.deck._store import Trace
from shipboard.experiment._band import Band
from shipboard.experiment._ellipses import SIGMAS_95
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import Sites

View = dict[str, Any]

SECTION_TRACES = 120  # on one page of a record section
_MOST_ALARMS = 300
_MAP_REFRESH_S = 10  # the map is fetched at least this often, for the ship's track
# A trace is drawn high-passed at half the picker's corner, or at the default if it has none. In cycles per sample.
_DEFAULT_HIGH_PASS = 0.01
_FULL_SCALE = 32_767  # of a 16-bit integer
_LEAST_PEAK = 1e-9  # so that a flat trace is not divided by zero


def _map_sites(sites: Sites, best: dict[str, list[float]]) -> list[View]:
    """Each site's name, listed place, and `best` place with its 95% ellipse, or else the listed one with a circle."""
    places_m = sites.state[:, :3].round(1).tolist()
    radii_m = (SIGMAS_95 * sites.sigma[:, 0]).tolist()
    return [
        {"name": name, "listed": place_m[:2], "best": best.get(name, [*place_m, radius_m, radius_m, 0])}
        for name, place_m, radius_m in zip(sites.names, places_m, radii_m, strict=True)
    ]


class Views:
    """The views of the hub's own state, which are made on its event loop."""

    def __init__(self, actions: Actions) -> None:
        self._hub = actions.hub
        self._actions = actions
        self._last_picks: dict[str, tuple[int, View | None]] = {}  # by station, with the revision that they are of
        self._ship_frame: Frame | None = None

    def _frame(self) -> Frame | None:
        """The stations' map frame or, until there is one, a frame around the ship's first position."""
        hub = self._hub
        if self._ship_frame is None and hub.ship.position:
            latitude, longitude = hub.ship.position
            self._ship_frame = Frame((longitude, latitude))
        return hub.folder.listed[0] if hub.folder.listed else self._ship_frame

    def _projected(self, positions: Any) -> list[list[float]]:
        """Rows of latitude and longitude, on the map. There are none if the map is in local metres."""
        frame = self._frame()
        if frame is None or frame.origin is None or not len(positions):
            return []
        longitudes_first = np.array(positions)[:, ::-1]
        return list(frame.to_metres(longitudes_first).round(1).tolist())

    def _read_last_picks(self, station: str) -> View | None:
        hub = self._hub
        traces = hub.traces.latest(station, 1)
        if not traces:
            return None
        trace = traces[0]
        picks = hub.edits.shown(trace, hub.traces.picks([trace.id]))
        times_s = {phase: pick["time_s"] for phase, pick in picks.items() if pick["time_s"] is not None}
        return {"shot": trace.shot, "picks": times_s}

    def _last_picks_of(self, station: str) -> View | None:
        """The latest shot that a station has picked, with its times by phase."""
        revision = self._hub.revisions[station]
        if station not in self._last_picks or self._last_picks[station][0] != revision:
            self._last_picks[station] = revision, self._read_last_picks(station)
        return self._last_picks[station][1]

    def _last_comparison(self, instrument: str) -> View | None:
        """None if the clock has been reset since."""
        records = self._hub.folder.clocks.get(instrument, KnownClock()).records
        last = records[-1] if records else None
        if not isinstance(last, Comparison):
            return None
        return {"time": format_time(last.reference_ns, 0), "offset_s": last.offset_s}

    def _instrument(self, name: str, now_s: float) -> View:
        hub = self._hub
        unit = hub.units[name]
        deployment = hub.deployments[name]
        settings = hub.cruise.settings.instruments.get(name)
        recorder = unit.status.recorder if unit.status else None
        station = hub.folder.station_of(name, hub.now_ns())
        steps = {
            stage: entry.fields | {"time": format_time(entry.time_ns, 0)} for stage, entry in deployment.steps.items()
        }
        return {
            "name": name,
            "station": station,
            "stage": deployment.stage,
            "steps": steps,
            "in_touch": unit.in_touch(now_s),
            "away": deployment.overboard and not (settings and settings.tethered),
            "age_s": unit.age_s(now_s),
            "backlog_bytes": unit.status.backlog_bytes if unit.status else None,
            "health": recorder.model_dump() if recorder else None,
            "settings_differ": bool(recorder and settings and recorder.settings != settings.sampling_digest()),
            "comparison": self._last_comparison(name),
            "reply": self._actions.replies.get(name),
            "last_shot": self._last_picks_of(station),
            "revision": hub.revisions[station],
        }

    def _ship(self, now: Now) -> View | None:
        ship = self._hub.ship
        if not ship.position:
            return None
        on_map = self._projected([ship.position])
        return {
            "position": ship.position,
            "xy_m": on_map[0] if on_map else None,
            "age_s": (now.steady_ns - ship.fixed_ns) / SECOND if ship.fixed_ns else ship.fixed_ns,
            "fresh": ship.fresh_position(now) is not None,
        }

    def _shooting(self, now_s: float) -> View | None:
        controller = self._hub.units[SHOTS]
        if not controller.status or not controller.status.shooting:
            return None
        view = controller.status.shooting.model_dump(exclude={"time_ns"})
        view["in_touch"] = controller.in_touch(now_s)
        view["age_s"] = controller.age_s(now_s)
        view["ended"] = controller.link == "closed"
        return view

    def _undo(self) -> View | None:
        """The edit that Undo would take back."""
        done = self._hub.edits.done
        if not done:
            return None
        edit = done[-1].fields
        return {"number": len(done)} | {key: edit.get(key) for key in ("verb", "shot", "station", "phase")}

    def state(self) -> View:
        """All that changes from second to second. Its revisions tell the page when to fetch the other views."""
        hub = self._hub
        now = read_clocks()
        now_s = time.monotonic()
        time_ns, timed_by = hub.ship.time(now)
        shots = hub.folder.layout.geometry.shots if hub.folder.layout else None
        alarms = hub.alarms.showing()[:_MOST_ALARMS]
        return {
            "session": hub.link.session,
            "turn": hub.turn,
            "cruise": hub.cruise.settings.name,
            "time_ms": time_ns // 1_000_000,
            "timed_by": timed_by,
            "broker": hub.link.problem,
            "stages": STAGES,
            "ship": self._ship(now),
            "shooting": self._shooting(now_s),
            "shots": len(shots) if shots else 0,
            "last_shot": {"shot": shots.names[-1], "time": format_time(shots.time_ns[-1], 3)} if shots else None,
            "instruments": [self._instrument(name, now_s) for name in hub.instruments],
            "sections": [{"name": name, "revision": hub.revisions[name]} for name in hub.sections()],
            "alarms": [vars(alarm) | {"time": format_time(alarm.time_ns, 0)} for alarm in alarms],
            "undo": self._undo(),
            "map_revision": f"{hub.folder.revision}.{hub.modeller.revision}.{int(now_s / _MAP_REFRESH_S)}",
            "model_revision": hub.modeller.revision,
            "modelling": hub.modeller.behind,
        }

    def map(self) -> View:
        """The ship's track, the ends of the planned lines, the stations and the shots."""
        hub = self._hub
        layout = hub.folder.layout
        line_ends = []
        for line in hub.cruise.settings.source.lines:
            line_ends += [line.start, line.end]
        view: View = {
            "track": self._projected(hub.ship.track),
            "lines": self._projected(line_ends),
            "stations": [],
            "shots": [],
        }
        if layout is None or hub.folder.listed is None:
            return view
        origin = layout.geometry.frame.origin
        results = hub.modeller.results
        if results.get("origin") != (list(origin) if origin else None):  # they are of an earlier table's frame
            results = {}
        view["stations"] = _map_sites(hub.folder.listed[1], results.get("stations", {}))
        view["shots"] = _map_sites(layout.geometry.shots, results.get("shots", {}))
        return view

    def models(self) -> View:
        results = self._hub.modeller.results
        return {"models": results.get("models", {}), "notes": results.get("notes", [])}


def _ranges_m(hub: Hub, station: str, traces: list[Trace]) -> Array:
    """The horizontal distance from a station to each trace's shot, or 0 where either is not listed."""
    if hub.folder.layout is None:
        return np.zeros(len(traces))
    geometry = hub.folder.layout.geometry
    shot_rows = geometry.shots.find(trace.shot for trace in traces)
    station_row = geometry.stations.find([station])[0]
    if station_row < 0 or not len(geometry.shots):
        return np.zeros(len(traces))
    east_m, north_m = (geometry.shots.state[shot_rows, :2] - geometry.stations.state[station_row, :2]).T
    return np.asarray(np.hypot(east_m, north_m) * (shot_rows >= 0))


def section(hub: Hub, station: str, back: int) -> View:
    """One page of a record section, which ends `back` traces before the latest. It has picks, but no samples."""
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
    """One channel of these traces, by id: after the picker's causal high-pass, normalised, as 16 bits in base 64."""
    encoded = {}
    for trace in hub.traces.by_ids(ids):
        samples = hub.traces.samples(trace).get(channel)
        if samples is None:
            continue
        corner = hub.traces.high_pass(trace) / 2 or _DEFAULT_HIGH_PASS
        band = Band(low=corner, peak=0.1, high=0.4)  # of which the high-pass uses only `low`
        filtered = band.above_noise(samples[None])[0]
        peak = max(float(np.abs(filtered).max()), _LEAST_PEAK)
        scaled = filtered * (_FULL_SCALE / peak)
        encoded[trace.id] = base64.b64encode(scaled.round().astype("<i2").tobytes()).decode()
    return encoded
