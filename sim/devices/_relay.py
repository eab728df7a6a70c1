"""A network cable that can be pulled out."""

import contextlib
import select
import socket
import threading

from obsdeck.basics._addresses import Address


class Relay:
    """Carries TCP from a loopback port of its own to `target`. While `cut`, nothing passes and neither end is told, as
    on a real cable; what was connected is reset when it is mended."""

    def __init__(self, target: Address) -> None:
        self.cut = False
        self._target = target
        self._closing = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self._closing = True
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, near: socket.socket) -> None:
        with near, contextlib.suppress(OSError):
            if self.cut:
                return
            with socket.create_connection(self._target) as far:
                other = {near: far, far: near}
                broken = False
                for end in other:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while not self._closing and (self.cut or not broken):
                    for end in select.select(other, [], [], 0.2)[0]:
                        data = end.recv(1 << 16)
                        if not data:
                            return
                        broken = broken or self.cut
                        if not broken:
                            other[end].sendall(data)
