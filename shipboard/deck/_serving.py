"""`obsdeck deck`: starts the broker, the hub and the console, and runs them until told to stop."""

import asyncio
import contextlib
import math
import mimetypes
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import uvicorn

from firmware_host.links._link import stop_signals
from obsdeck.basics._addresses import Address, is_loopback, join_address, reachable, split_address
from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import locked_folder
from obsdeck.cruise._cruise import Cruise, load_cruise
from obsdeck.cruise._deck_settings import CONSOLE_PORT, Guarded, Telemetry
from obsdeck.journals._broker_link import first_of
from shipboard.deck._children import keep_broker
from shipboard.deck._guard import Guard
from shipboard.deck._hub import Hub
from shipboard.deck._ship import nmea_ports
from shipboard.deck._web import make_app

_MQTT_PORT = 1883
_STOP_POLL_S = 0.1
_SHUTDOWN_S = 6  # given to the requests that are under way when the console is stopped
_LONGEST_DURATION_S = 1e9


class _Server(uvicorn.Server):
    """Leaves the signals to `run_deck`."""

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


def _check_exposure(
    cruise: Cruise, table: str, settings: Guarded, address: Address, say: Callable[[str], None]
) -> None:
    """An address that other computers can reach must have a password, and should have a certificate."""
    tls_files = settings.served_files(cruise.root)
    password = settings.password(cruise.root)
    if is_loopback(address[0]):
        return
    if not password:
        cause = f"{join_address(address)} can be reached from other computers, so [{table}] needs a password_file"
        raise InputError(cause, cruise.file)
    if not tls_files:
        say(f"warning: [{table}] has no certificate, so its password crosses the network unencrypted.")


def _listener(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        errno = error.errno or 0
        cause = os.strerror(errno) if errno > 0 else error.strerror
        raise RunError(
            f"the console cannot listen on {join_address(address)}: {(cause or '').lower()}; give another --address"
        ) from None


async def _stop_when_told(server: _Server, should_stop: Callable[[], bool]) -> None:
    while not should_stop():
        await asyncio.sleep(_STOP_POLL_S)
    server.should_exit = True
    await asyncio.Future()  # for ever, so that it is the server that ends first, in its own time


async def _serve(
    cruise: Cruise,
    telemetry: Telemetry,
    listener: socket.socket,
    host: str,
    should_stop: Callable[[], bool],
    say: Callable[[str], None],
) -> None:
    deck = cruise.settings.deck
    password = deck.password(cruise.root)
    certificate, key = deck.served_files(cruise.root) or (None, None)
    broker_start: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    async def console() -> None:
        if telemetry.embedded:
            cause = await broker_start
            if cause:
                raise RunError(
                    f"the broker cannot listen on {telemetry.broker}: {cause}. If that is the ship's own broker, "
                    "set embedded = false under [telemetry]"
                )
        hub = Hub(cruise, telemetry)
        app = make_app(hub, needs_password=password is not None)
        config = uvicorn.Config(
            Guard(app, host, deck.host_names, password),
            ssl_certfile=certificate,
            ssl_keyfile=key,
            log_config=None,
            log_level="error",
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_SHUTDOWN_S,
        )
        server = _Server(config)
        port = listener.getsockname()[1]
        address = join_address(reachable((host, port)))
        scheme = "https" if certificate else "http"
        embedded = " (embedded)" if telemetry.embedded else ""
        say(f"Broker:  {hub.link.address}{embedded}")
        say(f"Console: {scheme}://{address}/")
        await first_of(server.serve([listener]), hub.run(), _stop_when_told(server, should_stop))

    services = [console()]
    if telemetry.embedded:
        services.append(keep_broker(cruise, telemetry, broker_start))
    await first_of(*services)


def run_deck(
    cruise: PathLike,
    *,
    address: str | None = None,
    broker: str | None = None,
    duration_s: float | None = None,
    stop: threading.Event | None = None,
    echo: Callable[[str], None] | None = None,
) -> None:
    """Run the broker, the hub and the web console of a cruise folder, until Ctrl-C, `duration_s` or `stop`.

    Parameters
    ----------
    cruise : path
        The folder that holds cruise.toml.
    address : str, optional
        The console's HOST:PORT, where port 0 is any free one. The default is `address` under [deck] in cruise.toml.
    broker : str, optional
        The HOST:PORT of an MQTT broker that is running already, to use in place of the one under [telemetry].
    duration_s : float, optional
        How many seconds to run for. By default there is no limit.
    stop : threading.Event, optional
        Ends the run when it is set.
    echo : callable, optional
        Called with each line to show: the two addresses, and any warnings. By default nothing is shown.

    Raises
    ------
    InputError
        If a setting is wrong, or an address that other computers can reach has no password.
    RunError
        If an address cannot be listened on, or another console is running on this cruise.
    """
    check_range("--duration", duration_s, 0, _LONGEST_DURATION_S, "seconds")
    loaded = load_cruise(Path(cruise))
    say = echo or (lambda _: None)
    telemetry = loaded.settings.telemetry or Telemetry()
    if broker is not None:
        split_address(broker, _MQTT_PORT)  # only to check it
        telemetry = telemetry.model_copy(update={"broker": broker, "embedded": False})
    console_address = split_address(address or loaded.settings.deck.address, CONSOLE_PORT)
    _check_exposure(loaded, "deck", loaded.settings.deck, console_address, say)
    if telemetry.embedded:
        _check_exposure(loaded, "telemetry", telemetry, telemetry.address, say)
    if loaded.settings.telemetry is None:
        say(f"warning: {loaded.file} has no [telemetry] table, so no recorder that uses it will connect.")
    nmea_ports(loaded)  # only to check the setting, before anything is started
    mimetypes.add_type("text/javascript", ".js")  # some Windows registries say otherwise
    with (
        locked_folder(loaded.root / "deck", "another console is running on this cruise"),
        _listener(console_address) as listener,
        stop_signals() as signalled,
    ):
        end_s = math.inf if duration_s is None else time.monotonic() + duration_s

        def should_stop() -> bool:
            is_told = signalled.is_set() or (stop is not None and stop.is_set())
            return is_told or time.monotonic() > end_s

        asyncio.run(_serve(loaded, telemetry, listener, console_address[0], should_stop, say))
