"""Sources of bytes: serial ports and pyserial URLs, UDP, gpsd, and the three kinds of PPS.

PPS comes from a kernel device, from a serial port's DCD line or from gpsd. Whatever its source, it is read as lines in
the form of gpsd's PPS reports, each with the time of one edge on the host's wall clock.
"""

import ctypes
import errno
import os
import queue
import socket
import struct
import threading
import time
from collections.abc import Callable
from typing import Protocol, TypeAlias
from urllib.parse import urlsplit

import serial

from firmware_host.links._pps_edges import LeadingEdges
from firmware_host.timing._gps import GPS_PORT, PPS_PORT, pps_line
from obsdeck.basics._time import SECOND
from obsdeck.cruise._cruise import Gps as GpsSettings

_WAIT_S = 0.2  # the longest that a read or a write blocks
_MOST_READ_BYTES = 1 << 16
_GPSD_PORT = 2947
_GPSD_CONNECT_S = 2
_PPS_REPORT_BAUD = 115200  # of a serial port that carries gpsd's PPS reports

# Linux's ioctl requests for a serial port's modem lines.
_TIOCMIWAIT = 0x545C  # wait for one to change
_TIOCMGET = 0x5415  # read them
_TIOCM_CD = 0x40  # the bit of DCD

# Linux's PPS interface. A request packs a direction (3 is read and write), its argument's size, a letter and a number.
_PPS_FETCH = (3 << 30) | (ctypes.sizeof(ctypes.c_void_p) << 16) | (ord("p") << 8) | 0xA4
_CAPTURE_CLEAR = 0x02  # a bit of the device's mode


class Stream(Protocol):
    """An open port. `read` returns within a fraction of a second, perhaps with nothing. Every fault is an OSError."""

    def read(self) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


Opener: TypeAlias = Callable[[], Stream]


class SerialPort:
    """A serial port or a pyserial URL, opened for this program alone.

    Bytes are gathered for `gather_s`, which saves waking for each few. With `lines_low`, DTR and RTS stay off.
    """

    def __init__(self, url: str, baud: int, gather_s: float = 0.02, lines_low: bool = False) -> None:
        try:
            port = serial.serial_for_url(url, baud, timeout=gather_s, exclusive=True, do_not_open=True)
            if not url.startswith("rfc2217:"):  # which refuses a write timeout
                port.write_timeout = _WAIT_S
            if lines_low:
                port.dtr = False
                port.rts = False
            port.open()
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EBUSY):
                raise OSError(error.errno, "another program is using it; is a recorder running?") from None
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise OSError(error.errno, cause) from None
        except Exception as error:  # pyserial lets termios.error and ValueError through
            raise OSError(errno.EINVAL, str(error)) from None
        self._port = port

    def read(self) -> bytes:
        return self._port.read(_MOST_READ_BYTES)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


class Gpsd:
    """A connection to gpsd. `watch` is "nmea" for the receiver's sentences, or "pps" for its edges."""

    def __init__(self, url: str, watch: str) -> None:
        try:
            parts = urlsplit(url)
            host = parts.hostname or "localhost"
            port = parts.port or _GPSD_PORT
        except ValueError as error:
            raise OSError(errno.EINVAL, str(error)) from None
        self._socket = socket.create_connection((host, port), timeout=_GPSD_CONNECT_S)
        self._socket.settimeout(_WAIT_S)
        kinds = '"nmea":true' if watch == "nmea" else '"json":true,"pps":true'
        self.write(f'?WATCH={{"enable":true,{kinds}}};\n'.encode())

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_MOST_READ_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise OSError(errno.ECONNRESET, "gpsd closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class UdpListener:
    """A ship's NMEA broadcast. Each datagram ends a line, and other programs may listen on the same port."""

    def __init__(self, address: tuple[str, int]) -> None:
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise
        self._socket.settimeout(_WAIT_S)

    def read(self) -> bytes:
        try:
            return self._socket.recv(_MOST_READ_BYTES).rstrip(b"\r\n\0") + b"\r\n"
        except TimeoutError:
            return b""

    def write(self, data: bytes) -> None:
        """Do nothing: a broadcast is only listened to."""

    def close(self) -> None:
        self._socket.close()


# The three structures of the PPS_FETCH request, as in <linux/pps.h>.
class _PpsTime(ctypes.Structure):
    _fields_ = (("seconds", ctypes.c_int64), ("nanoseconds", ctypes.c_int32), ("flags", ctypes.c_uint32))


class _PpsInfo(ctypes.Structure):
    _fields_ = (
        ("asserts", ctypes.c_uint32),
        ("clears", ctypes.c_uint32),
        ("asserted", _PpsTime),
        ("cleared", _PpsTime),
        ("mode", ctypes.c_int),
    )


class _PpsFetch(ctypes.Structure):
    _fields_ = (("info", _PpsInfo), ("timeout", _PpsTime))


class _PpsDevice:
    """A device file whose edges are read by ioctl. `edge` is "auto", "assert" or "clear"."""

    def __init__(self, path: str, edge: str = "auto") -> None:
        import fcntl

        self._edge = edge
        self._leading = LeadingEdges(edge)
        self._ioctl = fcntl.ioctl
        self._handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)

    def write(self, data: bytes) -> None:
        """Do nothing: a PPS source is only listened to."""

    def close(self) -> None:
        os.close(self._handle)


class KernelPps(_PpsDevice):
    """A /dev/ppsN device of RFC 2783. If it captures only one edge, that is taken to mark the second."""

    _seen_ns: tuple[int, ...] = ()  # the device gives its latest edge of each kind, whether new or not

    def read(self) -> bytes:
        timeout = _PpsTime(seconds=0, nanoseconds=round(_WAIT_S * SECOND), flags=0)
        request = bytearray(_PpsFetch(timeout=timeout))
        try:
            self._ioctl(self._handle, _PPS_FETCH, request)
        except TimeoutError:
            return b""
        info = _PpsFetch.from_buffer(request).info
        if self._edge == "clear" and not info.mode & _CAPTURE_CLEAR:
            raise OSError(errno.EINVAL, 'it captures no clear edge, which pps_edge = "clear" needs')
        assert_ns = info.asserted.seconds * SECOND + info.asserted.nanoseconds
        clear_ns = info.cleared.seconds * SECOND + info.cleared.nanoseconds
        lines = b""
        for time_ns, asserted in sorted([(assert_ns, True), (clear_ns, False)]):
            is_new = time_ns != 0 and time_ns not in self._seen_ns
            if is_new and self._leading.marks_the_second(time_ns, asserted):
                lines += pps_line(time_ns)
        self._seen_ns = (assert_ns, clear_ns)
        return lines


class DcdPps(_PpsDevice):
    """Pulses on a serial port's DCD line. The wait for one cannot time out, so it has a thread to itself."""

    def __init__(self, path: str, edge: str = "auto") -> None:
        super().__init__(path, edge)
        try:
            self._level()
        except OSError:
            self.close()
            raise OSError(errno.ENOTTY, "it has no DCD line to carry PPS") from None
        self._open = True
        self._edges: queue.SimpleQueue[int | OSError] = queue.SimpleQueue()
        threading.Thread(target=self._watch, daemon=True).start()

    def _level(self) -> bool:
        (modem_lines,) = struct.unpack("I", self._ioctl(self._handle, _TIOCMGET, bytes(4)))
        return bool(modem_lines & _TIOCM_CD)

    def _watch(self) -> None:
        try:
            while self._open:
                self._ioctl(self._handle, _TIOCMIWAIT, _TIOCM_CD)
                wall_ns = time.time_ns()
                if self._open and self._leading.marks_the_second(wall_ns, self._level()):
                    self._edges.put(wall_ns)
        except OSError as error:
            self._edges.put(error)

    def read(self) -> bytes:
        try:
            edge = self._edges.get(timeout=_WAIT_S)
        except queue.Empty:
            return b""
        if isinstance(edge, OSError):
            raise edge
        return pps_line(edge)

    def close(self) -> None:
        self._open = False
        super().close()


def _open_pps(source: str, nmea_port: str, edge: str) -> Stream:
    """Open a kernel device, "dcd" for the line of the NMEA port, gpsd, or any port that carries gpsd's PPS reports."""
    if source == "dcd":
        return DcdPps(nmea_port, edge)
    if source.startswith("gpsd:"):
        return Gpsd(source, "pps")
    if os.path.realpath(source).startswith("/dev/pps"):
        return KernelPps(source, edge)
    return SerialPort(source, _PPS_REPORT_BAUD)


def _open_nmea(port: str, baud: int) -> Stream:
    if port.startswith("gpsd:"):
        return Gpsd(port, "nmea")
    return SerialPort(port, baud)


def gps_ports(gps: GpsSettings) -> dict[str, Opener]:
    """Return the openers of a GPS receiver's two ports, for a `Link`."""
    return {
        GPS_PORT: lambda: _open_nmea(gps.port, gps.baud),
        PPS_PORT: lambda: _open_pps(gps.pps, gps.port, gps.pps_edge),
    }
