"""Sources of bytes: serial ports and pyserial URLs, UDP, gpsd, and the three kinds of PPS."""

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

from firmware_host._gps import GPS_PORT, PPS_PORT, pps_line
from firmware_host._pps_edges import LeadingEdges
from obsdeck._cruise import Gps as GpsSettings
from obsdeck._time import SECOND

_TIOCMIWAIT, _TIOCMGET, _TIOCM_CD = 0x545C, 0x5415, 0x40
_PPS_FETCH = 3 << 30 | ctypes.sizeof(ctypes.c_void_p) << 16 | ord("p") << 8 | 0xA4
_CAPTURE_CLEAR = 0x02
_WAIT_S = 0.2


class Stream(Protocol):
    """`read` returns within a fraction of a second, perhaps with nothing. Every fault is an OSError."""

    def read(self) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


Opener: TypeAlias = Callable[[], Stream]


class SerialPort:
    """Bytes are gathered for `gather_s`, which saves waking for each few. With `lines_low`, DTR and RTS stay off."""

    def __init__(self, url: str, baud: int, gather_s: float = 0.02, lines_low: bool = False) -> None:
        try:
            self._port = port = serial.serial_for_url(url, baud, timeout=gather_s, exclusive=True, do_not_open=True)
            if not url.startswith("rfc2217:"):  # which refuses one
                port.write_timeout = _WAIT_S
            if lines_low:
                port.dtr = port.rts = False
            port.open()
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EBUSY):
                raise OSError(error.errno, "another program is using it; is a recorder running?") from None
            raise OSError(error.errno, os.strerror(error.errno) if error.errno else str(error)) from None
        except Exception as error:  # pyserial lets termios.error and ValueError through
            raise OSError(errno.EINVAL, str(error)) from None

    def read(self) -> bytes:
        return self._port.read(1 << 16)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


class Gpsd:
    """`watch` is nmea for the receiver's sentences, or pps for its edges."""

    def __init__(self, url: str, watch: str) -> None:
        try:
            parts = urlsplit(url)
            address = parts.hostname or "localhost", parts.port or 2947
        except ValueError as error:
            raise OSError(errno.EINVAL, str(error)) from None
        self._socket = socket.create_connection(address, timeout=2)
        self._socket.settimeout(_WAIT_S)
        kinds = '"nmea":true' if watch == "nmea" else '"json":true,"pps":true'
        self.write(f'?WATCH={{"enable":true,{kinds}}};\n'.encode())

    def read(self) -> bytes:
        try:
            if data := self._socket.recv(1 << 16):
                return data
        except TimeoutError:
            return b""
        raise OSError(errno.ECONNRESET, "gpsd closed the connection")

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class UdpListener:
    """A ship's NMEA broadcast. Each datagram ends a line, and other programs may listen on the same port."""

    def __init__(self, address: tuple[str, int]) -> None:
        self._socket = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise
        self._socket.settimeout(_WAIT_S)

    def read(self) -> bytes:
        try:
            return self._socket.recv(1 << 16).rstrip(b"\r\n\0") + b"\r\n"
        except TimeoutError:
            return b""

    def write(self, data: bytes) -> None:
        """Nothing is ever said to a broadcast."""

    def close(self) -> None:
        self._socket.close()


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


class _Edges:
    def __init__(self, path: str, edge: str = "auto") -> None:
        import fcntl

        self._edge, self._leading = edge, LeadingEdges(edge)
        self._ioctl = fcntl.ioctl
        self._handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)

    def write(self, data: bytes) -> None:
        """Nothing is ever said to a PPS source."""

    def close(self) -> None:
        os.close(self._handle)


class KernelPps(_Edges):
    """A /dev/ppsN device of RFC 2783. If it captures only one edge, that is taken to mark the second."""

    _seen_ns: tuple[int, ...] = ()

    def read(self) -> bytes:
        request = bytearray(_PpsFetch(timeout=_PpsTime(0, round(_WAIT_S * SECOND), 0)))
        try:
            self._ioctl(self._handle, _PPS_FETCH, request)
        except TimeoutError:
            return b""
        info = _PpsFetch.from_buffer(request).info
        if self._edge == "clear" and not info.mode & _CAPTURE_CLEAR:
            raise OSError(errno.EINVAL, 'it captures no clear edge, which pps_edge = "clear" needs')
        stamps = (info.asserted, True), (info.cleared, False)
        edges = sorted((stamp.seconds * SECOND + stamp.nanoseconds, asserted) for stamp, asserted in stamps)
        new = [(time_ns, asserted) for time_ns, asserted in edges if time_ns and time_ns not in self._seen_ns]
        self._seen_ns = tuple(time_ns for time_ns, _ in edges)
        return b"".join(pps_line(edge[0]) for edge in new if self._leading.marks_the_second(*edge))


class DcdPps(_Edges):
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
        return bool(struct.unpack("I", self._ioctl(self._handle, _TIOCMGET, bytes(4)))[0] & _TIOCM_CD)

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


def _pps(source: str, nmea_port: str, edge: str) -> Stream:
    """A kernel device, "dcd" for the line of the NMEA port, gpsd, or any port that carries gpsd's PPS reports."""
    if source == "dcd":
        return DcdPps(nmea_port, edge)
    if source.startswith("gpsd:"):
        return Gpsd(source, "pps")
    if os.path.realpath(source).startswith("/dev/pps"):
        return KernelPps(source, edge)
    return SerialPort(source, 115200)


def gps_ports(gps: GpsSettings) -> dict[str, Opener]:
    return {
        GPS_PORT: lambda: Gpsd(gps.port, "nmea") if gps.port.startswith("gpsd:") else SerialPort(gps.port, gps.baud),
        PPS_PORT: lambda: _pps(gps.pps, gps.port, gps.pps_edge),
    }
