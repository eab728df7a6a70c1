"""A recorder that is in touch with the ship: it reports, and carries out configure, sync, start and stop."""

import contextlib
from collections.abc import Callable
from typing import Literal

from firmware_host.digitizers._digitizer import ClockUnset, DigitizerEvent, Health, Send
from firmware_host.links._link import Link
from firmware_host.links._ports import gps_ports
from firmware_host.links._program import Now, Program
from firmware_host.timing._gps import gps_for
from instrument._recording._recorder import DIGITIZER_PORT, Recorder, driver_for
from instrument._recording._sent_settings import store_settings, with_settings
from instrument._recording._sync import ClockComparer
from instrument._telemetry._uplink import LinkNews, Uplink
from instrument._telemetry._vitals import Vitals
from obsdeck.archive._mseed import Block
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import free_bytes
from obsdeck.basics._time import SECOND
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._clock_records import Comparison
from obsdeck.journals._messages import Command, RecorderState

_QUIET_NS = 5 * SECOND  # without a block, after which the status says "no samples"
_POST_NS = SECOND  # between statuses, unless a command has been carried out

_Activity = Literal["stopped", "finished", "not storing", "no samples", "recording", "waiting"]


class _Sync:
    """A clock comparison under way. The GPS ports are open only while it lasts.

    With `resume`, the recording was stopped for it, and starts again afterwards.
    """

    def __init__(self, command: Command, cruise: Cruise, station: str, resume: bool, now: Now) -> None:
        assert cruise.settings.gps
        self.command = command
        self.resume = resume
        self._clock_path = cruise.folder(station).clock
        pulse_channel = cruise.settings.instruments[station].pulse_channel  # from 1
        self.comparer = ClockComparer(
            station,
            driver_for(cruise, station),
            gps_for(cruise.settings.gps),
            now,
            set_clock=command.set_clock,
            pulse_channel=pulse_channel and pulse_channel - 1,
        )
        self.comparer.before_setting = self.store
        self.gps_link = Link(gps_ports(cruise.settings.gps)).__enter__()

    def store(self) -> None:
        self.comparer.store_new_records(self._clock_path)


class Attendant(Program):
    """Stands between the link and a `Recorder`, which it starts and stops as the ship commands.

    It starts by recording, whatever it was told in an earlier run. It outlasts the schedule, so that the data can be
    fetched and the clock compared at recovery. Comparing the clock does not interrupt the recording; setting it does.
    """

    def __init__(self, cruise: Cruise, station: str, uplink: Uplink, now: Now, echo: Callable[[str], None]) -> None:
        super().__init__()
        self.heard_samples = False
        self._cruise = cruise
        self._station = station
        self._uplink = uplink
        self._echo = echo
        self._link_news = LinkNews(uplink, echo)
        self._posted_ns = 0  # set back to 0 to have the status posted at once
        self._port_open = False
        self._live_blocks: list[Block] = []
        self._all_stored = True
        self._idle_activity: _Activity = "stopped"  # while there is no recorder
        self._sync: _Sync | None = None
        self._recorder: Recorder | None = None
        self._start_recorder(now)

    def _start_recorder(self, now: Now) -> None:
        recorder = Recorder(self._cruise, self._station, now, self._echo, self._observe)
        self._recorder = recorder
        self._vitals = Vitals(recorder.streams, recorder.full_scale, now)
        self._heard_ns = now.steady_ns
        if self._port_open:
            recorder.connected(DIGITIZER_PORT, now)

    def _stop_recorder(self, now: Now) -> None:
        recorder = self._recorder
        if recorder is None:
            return
        schedule_ended = recorder.done
        self._all_stored = recorder.close(now)
        self._idle_activity = "finished" if schedule_ended else "stopped"
        self.outbox += recorder.outbox
        self._recorder = None

    def _observe(self, heard: DigitizerEvent | Block, now: Now) -> None:
        """Share what the recorder hears with the status, the live view and any clock comparison."""
        if isinstance(heard, Block | Health):
            self._vitals.take(heard, now)
        if isinstance(heard, Block):
            self.heard_samples = True
            self._heard_ns = now.steady_ns
            self._live_blocks.append(heard)
        elif self._sync and not isinstance(heard, Send | ClockUnset):
            self._sync.comparer.take([heard], now)

    def _port_owner(self) -> Program | None:
        """The program that has the digitizer's port: the recorder if there is one, or else any comparison."""
        if self._recorder:
            return self._recorder
        return self._sync.comparer if self._sync else None

    def _pass_on_output(self) -> None:
        """Hand the link what the port's owner has for the digitizer, and the uplink the newest samples."""
        owner = self._port_owner()
        if owner:
            self.outbox += owner.outbox
            owner.outbox.clear()
        if self._sync:
            self._sync.comparer.outbox.clear()  # beside a running recorder, a comparison only listens
        telemetry = self._cruise.settings.telemetry
        if telemetry and telemetry.live_samples:
            self._uplink.offer(self._live_blocks)
        self._live_blocks = []

    # What the link calls.

    def connected(self, port: str, now: Now) -> None:
        self._port_open = True
        owner = self._port_owner()
        if owner:
            owner.connected(port, now)
        self._pass_on_output()

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self._port_open = False
        owner = self._port_owner()
        if owner:
            owner.disconnected(port, cause, now)

    def received(self, port: str, data: bytes, now: Now) -> None:
        owner = self._port_owner()
        if owner:
            owner.received(port, data, now)
        self._pass_on_output()

    def tick(self, now: Now) -> None:
        if self._recorder:
            self._recorder.tick(now)
            if self._recorder.done:
                self._stop_recorder(now)
        if self._sync:
            self._continue_sync(self._sync, now)
        for command in self._uplink.commands():
            self._obey_and_reply(command, now)
        self._pass_on_output()
        if now.steady_ns - self._posted_ns >= _POST_NS:
            self._post_status(now)

    def close(self, now: Now) -> bool:
        """Stop, and return whether every sample received is in the archive."""
        if self._sync:
            self._sync.gps_link.close()
        self._stop_recorder(now)
        self._post_status(now)
        return self._all_stored

    # Commands.

    def _obey_and_reply(self, command: Command, now: Now) -> None:
        self._echo(f"command from the ship: {command.action}")
        self._posted_ns = 0
        try:
            text = self._obey(command, now)
            if text is None:
                self._uplink.reply(command, "accepted", "comparing the clock with GPS")
            else:
                self._uplink.reply(command, "done", text)
        except (InputError, OSError) as error:
            self._uplink.reply(command, "failed", str(getattr(error, "cause", error)))

    def _obey(self, command: Command, now: Now) -> str | None:
        """Carry out a command, or raise InputError. Returns what was done, or None if it is still under way."""
        if self._sync:
            raise InputError("the clock is being compared; try again in a moment")
        if command.action == "start":
            if self._recorder is None:
                self._start_recorder(now)
            return "the recorder is running"
        if command.action == "stop":
            self._stop_recorder(now)
            if not self._all_stored:
                raise InputError("it has stopped, but not every sample could be stored; see its journal")
            return "the recorder has stopped, and its files are closed"
        if command.action == "configure":
            return self._configure(command, now)
        if command.action == "sync":
            self._begin_sync(command, now)
            return None
        raise InputError(f"a recorder cannot {command.action}")

    def _configure(self, command: Command, now: Now) -> str:
        cruise = with_settings(self._cruise, self._station, command.settings or {})
        if cruise.settings == self._cruise.settings:
            return "it has these settings already"
        store_settings(cruise, self._station, now.wall_ns)
        self._cruise = cruise
        if self._recorder or self._idle_activity == "finished":  # one that was told to stop stays stopped
            self._stop_recorder(now)
            self._start_recorder(now)
        return "the new settings are in force"

    def _begin_sync(self, command: Command, now: Now) -> None:
        if self._cruise.settings.gps is None:
            raise InputError("its cruise.toml has no [gps] section")
        interrupts_recording = command.set_clock and self._recorder is not None
        if interrupts_recording:
            self._stop_recorder(now)
        self._sync = _Sync(command, self._cruise, self._station, interrupts_recording, now)
        if self._recorder is None and self._port_open:
            self._sync.comparer.connected(DIGITIZER_PORT, now)

    def _continue_sync(self, sync: _Sync, now: Now) -> None:
        comparer = sync.comparer
        self._pass_on_output()
        sync.gps_link.deliver(comparer)
        try:
            comparer.tick(now)
            if not comparer.done:
                return
            sync.store()
        except OSError as error:
            comparer.failure = f"the result could not be stored: {error.strerror}"
        self._end_sync(sync, now)

    def _end_sync(self, sync: _Sync, now: Now) -> None:
        comparer = sync.comparer
        sync.gps_link.close()
        self._sync = None
        self._posted_ns = 0
        result = None if comparer.failure else comparer.records[-1]
        if isinstance(result, Comparison):
            self._uplink.reply(sync.command, "done", f"the clock is {result.offset_s:+.6f} s from GPS")
        else:
            self._uplink.reply(sync.command, "failed", comparer.failure)
        if sync.resume:
            self._start_recorder(now)

    # The status.

    def _activity(self, now: Now) -> _Activity:
        if self._recorder is None:
            return self._idle_activity
        if not self._recorder.storing:
            return "not storing"
        if now.steady_ns - self._heard_ns > _QUIET_NS:
            return "no samples"
        return "recording" if self._recorder.in_schedule else "waiting"

    def _post_status(self, now: Now) -> None:
        health = self._vitals.health(now)
        self._posted_ns = now.steady_ns
        self._link_news.tell()
        with contextlib.suppress(ValueError):  # a driver's reading that is not a number must not end the recording
            state = RecorderState(
                activity=self._activity(now),
                syncing=self._sync is not None,
                settings=self._cruise.settings.instruments[self._station].sampling_digest(),
                clock=self._vitals.clock(now),
                battery_v=health.battery_v,
                temperature_c=health.temperature_c,
                free_bytes=free_bytes(self._cruise.folder(self._station).root),
                channels=self._vitals.channels(now) if self._recorder else (),
            )
            self._uplink.post(state)
