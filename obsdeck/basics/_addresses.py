"""Network addresses, as users type them."""

import ipaddress
import re

from obsdeck.basics._errors import InputError

Address = tuple[str, int]  # host and port

_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[^\s:/\[\]]*))(?::(?P<port>\d{1,5}))?")
_HIGHEST_PORT = 65_535
_LOOPBACK_FOR_WILDCARD = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def split_address(text: str, port: int) -> Address:
    """Parse HOST, HOST:PORT or [IPv6]:PORT. `port` is used if the text gives none."""
    match = _ADDRESS.fullmatch(text)
    if not match or int(match["port"] or 0) > _HIGHEST_PORT:
        raise InputError(f"{text!r} is not an address such as 192.168.1.20:{port}")
    host = match["ipv6"] or match["host"]
    return host, int(match["port"] or port)


def join_address(address: Address) -> str:
    """Format an address as HOST:PORT, or as [IPv6]:PORT."""
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def reachable(address: Address) -> Address:
    """Return where this machine connects to a server that listens on `address`: loopback, if that is a wildcard."""
    host, port = address
    return _LOOPBACK_FOR_WILDCARD.get(host, host), port
