"""The console's routes. Those under /_api serve its own page, and may change."""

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

from obsdeck._broker_link import wait_until
from obsdeck._errors import InputError, RunError
from obsdeck._journal import read_journal
from obsdeck._stage_log import UNDO
from obsdeck._table import write_table
from obsdeck._time import format_time
from shipboard.deck import _views
from shipboard.deck._actions import Actions, Objection
from shipboard.deck._edits import PHASES
from shipboard.deck._guard import credentials
from shipboard.deck._hub import Hub
from shipboard.deck._stages import POWERED_DOWN, STAGES

_STATIC = Path(__file__).with_name("static")
_LOG_COLUMNS = "station", "stage", "latitude", "longitude", "timed_by", "by", "comment", "overruled"


class _Body(BaseModel):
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
    return credentials(request.headers)[0]


Person = Annotated[str, Depends(_person)]


def _json(view: object) -> Response:
    return Response(json.dumps(view, separators=(",", ":")), media_type="application/json")


async def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, Objection):
        return JSONResponse({"objection": str(error)}, 409)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return _refused(f"{first['loc'][-1]}: {first['msg']}", 400)
    if isinstance(error, OSError):
        return _refused(f"It could not be stored: {error.strerror}.", 500)
    return _refused(str(error), 400 if isinstance(error, InputError) else 502)


def _refused(text: str, status: int) -> Response:
    return Response(json.dumps({"error": text}), status, media_type="application/json")


def _deck_log(hub: Hub) -> bytes:
    entries = read_journal(hub.journal.path)[0] if hub.journal.path.exists() else []
    steps = [entry for entry in entries if entry.kind == "stage"]
    columns: dict[str, list[Any]] = {"time": [format_time(entry.time_ns, 0) for entry in steps]}
    columns |= {name: ["" if (v := e.fields.get(name)) is None else v for e in steps] for name in _LOG_COLUMNS}
    with tempfile.TemporaryDirectory() as scratch:
        write_table(path := Path(scratch, "log.csv"), columns)
        return path.read_bytes()


def _add_views(app: FastAPI, actions: Actions, needs_password: bool) -> None:
    hub, views = actions.hub, _views.Views(actions)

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
            await wait_until(hub.news, 0.4)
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
        if not re.fullmatch(r"\w[\w.%-]{0,150}\.png", name) or not path.is_file():
            return _refused("There is no such figure.", 404)
        return Response(path.read_bytes(), media_type="image/png")

    @app.get("/_api/live")
    def live(station: Annotated[list[str], Query(max_length=200)]) -> Response:
        return _json({name: hub.recent.envelopes(name, 30, 300) for name in station})

    @app.get("/_api/section")
    def section(station: str, back: Annotated[int, Query(ge=0, lt=10**9)] = 0) -> Response:
        return _json(_views.section(hub, station, back))

    @app.get("/_api/waveforms")
    def waveforms(
        channel: str,
        id: Annotated[list[Annotated[int, Field(ge=0, lt=2**62)]], Query(max_length=_views.SECTION_TRACES)],
    ) -> Response:
        return _json(_views.waveforms(hub, id, channel))


def _add_actions(app: FastAPI, actions: Actions) -> None:
    @app.post("/_api/sign-in")
    async def sign_in() -> Response:
        return _json({"text": "Signed in."})

    @app.post("/_api/hold")
    async def hold(body: _Hold, by: Person) -> Response:
        return _json({"text": await asyncio.shield(actions.hold(body.reason, body.mammals, by))})

    @app.post("/_api/stage")
    async def stage(body: _Stage, by: Person) -> Response:
        return _json({"text": await actions.log_stage(body.station, body.stage, by, body.comment, body.insist)})

    @app.post("/_api/command")
    async def command(body: _Command, by: Person) -> Response:
        return _json({"text": await actions.command(body.station, body.action, by, body.insist)})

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
    app, actions = FastAPI(openapi_url=None), Actions(hub)
    for kind in (Objection, RequestValidationError, InputError, RunError, OSError):
        app.add_exception_handler(kind, _explain)
    _add_views(app, actions, needs_password)
    _add_actions(app, actions)
    app.mount("/static", StaticFiles(directory=_STATIC))
    return app
