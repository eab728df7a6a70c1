"""The console's routes. Those under /_api serve its own page, and may change.

A route that is `async` runs on the hub's event loop. The others, which read files or samples, run in threads.
"""

import asyncio
import json
import re
import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, ConfigDict, Field

from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._time import format_time
from obsdeck.journals._broker_link import wait_until
from obsdeck.journals._stage_log import UNDO
from obsdeck.tables._table import write_table
from shipboard.deck import _views
from shipboard.deck._actions import Actions, Objection
from shipboard.deck._edits import PHASES
from shipboard.deck._guard import credentials
from shipboard.deck._hub import Hub
from shipboard.deck._stages import POWERED_DOWN, STAGES

_STATIC = Path(__file__).with_name("static")
_LOG_COLUMNS = "station", "stage", "latitude", "longitude", "timed_by", "by", "comment", "overruled"
_FIGURE_NAME = re.compile(r"\w[\w.%-]{0,150}\.png")
_LONG_POLL_S = 0.4  # the longest that a request for the state waits for news
_LIVE_WINDOW_S = 30  # of the live traces
_LIVE_COLUMNS = 300  # in which they are drawn
_MOST_LIVE_STATIONS = 200  # in one request


class _Body(BaseModel):
    """The JSON of a request that changes something."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_max_length=1000)


class _Stage(_Body):
    station: str
    stage: str = Field(pattern=f"^({'|'.join((*STAGES, POWERED_DOWN, UNDO))})$")
    comment: str = ""
    insist: bool = False


class _Command(_Body):
    station: str
    action: Literal["configure", "sync", "start", "stop"]
    insist: bool = False


class _Hold(_Body):
    reason: str = ""
    mammals: bool = False


class _Pick(_Body):
    station: str
    shot: str
    phase: str = Field(pattern=f"^({'|'.join(PHASES)})$")
    time_s: float | None


class _Undo(_Body):
    number: int


class _Acknowledgement(_Body):
    ids: list[int]


async def _person(request: Request) -> str:
    name, _ = credentials(request.headers)
    return name


Person = Annotated[str, Depends(_person)]
TraceId = Annotated[int, Field(ge=0, lt=2**62)]


def _json(view: object) -> Response:
    return Response(json.dumps(view, separators=(",", ":")), media_type="application/json")


async def _explain(_: Request, error: Exception) -> Response:
    """Turns an error into the response that the page shows."""
    if isinstance(error, Objection):
        return JSONResponse({"objection": str(error)}, 409)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return _refused(f"{first['loc'][-1]}: {first['msg']}", 400)
    if isinstance(error, OSError):
        return _refused(f"It could not be stored: {error.strerror}.", 500)
    if isinstance(error, InputError):
        return _refused(str(error), 400)
    return _refused(str(error), 502)  # a unit did not do as it was told


def _refused(text: str, status: int) -> Response:
    return Response(json.dumps({"error": text}), status, media_type="application/json")


def _deck_log(hub: Hub) -> bytes:
    """Every stage that has been logged, as CSV."""
    stages = [entry for entry in hub.journal_entries() if entry.kind == "stage"]
    columns: dict[str, list[Any]] = {"time": [format_time(entry.time_ns, 0) for entry in stages]}
    for name in _LOG_COLUMNS:
        values = [entry.fields.get(name) for entry in stages]
        columns[name] = ["" if value is None else value for value in values]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "log.csv")
        write_table(path, columns)
        return path.read_bytes()


def _add_views(app: FastAPI, actions: Actions, needs_password: bool) -> None:
    hub = actions.hub
    views = _views.Views(actions)

    @app.get("/")
    async def page() -> Response:
        return FileResponse(_STATIC / "index.html")

    @app.get("/deck-log.csv")
    def deck_log() -> Response:
        return Response(_deck_log(hub), media_type="text/csv")

    @app.get("/_api/state")
    async def state(turn: int = -1) -> Response:
        """Waits a little for news, if there has been none since `turn`."""
        if turn == hub.turn:
            await wait_until(hub.news, _LONG_POLL_S)
        return _json(views.state() | {"needs_password": needs_password})

    @app.get("/_api/map")
    async def chart() -> Response:
        return _json(views.map())

    @app.get("/_api/models")
    async def models() -> Response:
        return _json(views.models())

    @app.get("/_api/figure")
    def figure(name: str) -> Response:
        path = hub.cruise.root / "results" / "live" / "figures" / name
        if not _FIGURE_NAME.fullmatch(name) or not path.is_file():
            return _refused("There is no such figure.", 404)
        return Response(path.read_bytes(), media_type="image/png")

    @app.get("/_api/live")
    def live(station: Annotated[list[str], Query(max_length=_MOST_LIVE_STATIONS)]) -> Response:
        return _json({name: hub.recent.envelopes(name, _LIVE_WINDOW_S, _LIVE_COLUMNS) for name in station})

    @app.get("/_api/section")
    def section(station: str, back: Annotated[int, Query(ge=0, lt=10**9)] = 0) -> Response:
        return _json(_views.section(hub, station, back))

    @app.get("/_api/waveforms")
    def waveforms(
        channel: str,
        id: Annotated[list[TraceId], Query(max_length=_views.SECTION_TRACES)],
    ) -> Response:
        return _json(_views.waveforms(hub, id, channel))


def _add_actions(app: FastAPI, actions: Actions) -> None:
    @app.post("/_api/sign-in")
    async def sign_in() -> Response:
        """Does nothing: the guard has checked the password by now."""
        return _json({"text": "Signed in."})

    @app.post("/_api/hold")
    async def hold(body: _Hold, by: Person) -> Response:
        # Shielded, so that the hold goes through even if this request is cancelled.
        text = await asyncio.shield(actions.hold(body.reason, body.mammals, by))
        return _json({"text": text})

    @app.post("/_api/stage")
    async def stage(body: _Stage, by: Person) -> Response:
        text = await actions.log_stage(body.station, body.stage, by, body.comment, body.insist)
        return _json({"text": text})

    @app.post("/_api/command")
    async def command(body: _Command, by: Person) -> Response:
        text = await actions.command(body.station, body.action, by, body.insist)
        return _json({"text": text})

    @app.post("/_api/pick")
    async def pick(body: _Pick, by: Person) -> Response:
        actions.edit(body.station, body.shot, body.phase, body.time_s, by)
        return _json({})

    @app.post("/_api/undo")
    async def undo(body: _Undo, by: Person) -> Response:
        actions.undo(body.number, by)
        return _json({})

    @app.post("/_api/acknowledge")
    async def acknowledge(body: _Acknowledgement, by: Person) -> Response:
        actions.hub.alarms.acknowledge(body.ids, by, actions.hub.now_ns())
        return _json({})


def make_app(hub: Hub, needs_password: bool) -> FastAPI:
    app = FastAPI(openapi_url=None)
    actions = Actions(hub)
    for kind in (Objection, RequestValidationError, InputError, RunError, OSError):
        app.add_exception_handler(kind, _explain)
    _add_views(app, actions, needs_password)
    _add_actions(app, actions)
    app.mount("/static", StaticFiles(directory=_STATIC))
    return app
