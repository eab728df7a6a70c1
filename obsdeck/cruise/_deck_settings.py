"""The sections of the cruise file that describe telemetry and the deck console, and the secrets that they name."""

import os
import ssl
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from obsdeck.basics._addresses import Address, split_address
from obsdeck.basics._errors import InputError
from obsdeck.cruise._shooting_settings import Section
from obsdeck.tables._text import read_text

CONSOLE_PORT = 8470
_MQTT_PORT = 1883
_MQTT_TLS_PORT = 8883


def _checked_address(text: str) -> str:
    """Validate an address for pydantic, which expects a ValueError."""
    try:
        split_address(text, CONSOLE_PORT)
    except InputError as error:
        raise ValueError(error.cause) from None
    return text


class Guarded(Section):
    """The settings of a service that may have a password and TLS.

    Files are named relative to the cruise folder. Keep them outside it, since it is handed over with the data.
    """

    password_file: str | None = None
    certificate: str | None = None
    key: str | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key and not self.certificate:
            raise ValueError("key needs a certificate")
        return self

    def password(self, root: Path) -> str | None:
        """Read the password from the first line of its file. `root` is the cruise folder."""
        if self.password_file is None:
            return None
        path = _resolve(root, self.password_file)
        first_line = read_text(path).partition("\n")[0]
        password = first_line.strip()
        if not password:
            raise InputError("is empty, and should hold the password", path, 1)
        return password

    def served_files(self, root: Path) -> tuple[str, str] | None:
        """Return the paths of the server's certificate and its key, after checking that they load."""
        if self.certificate is None:
            return None
        certificate = str(_resolve(root, self.certificate))
        key = str(_resolve(root, self.key or self.certificate))
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
        except OSError as error:
            cause = _tls_cause(error, "not a PEM certificate with its unencrypted key")
            files = certificate if key == certificate else f"{certificate} and {key}"
            raise InputError(cause, files) from None
        return certificate, key


class Telemetry(Guarded):
    """[telemetry]: the MQTT broker to which recorders, the shot controller and the console connect."""

    broker: Annotated[str, AfterValidator(_checked_address)] = "127.0.0.1:8471"
    embedded: bool = True  # `obsdeck deck` runs the broker itself
    username: str = "obsdeck"
    ca_file: str | None = None
    prefix: Annotated[str, StringConstraints(pattern=r"^[\w-]+(/[\w-]+)*$")] = "obsdeck"  # of every topic
    live_samples: bool = True

    @property
    def encrypted(self) -> bool:
        return bool(self.ca_file or self.certificate)

    @property
    def address(self) -> Address:
        return split_address(self.broker, _MQTT_TLS_PORT if self.encrypted else _MQTT_PORT)

    def client_tls_context(self, root: Path) -> ssl.SSLContext | None:
        """Build a client's TLS context, if TLS is used. With no `ca_file`, it trusts the broker's own certificate."""
        name = self.ca_file or self.certificate
        if not name:
            return None
        path = _resolve(root, name)
        try:
            context = ssl.create_default_context(cafile=path)
        except OSError as error:
            raise InputError(_tls_cause(error, "is not a PEM certificate"), path) from None
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        return context


class Deck(Guarded):
    """[deck]: the web console, and its source of the ship's position."""

    address: Annotated[str, AfterValidator(_checked_address)] = f"127.0.0.1:{CONSOLE_PORT}"
    host_names: tuple[str, ...] = ()
    nmea: str | None = None  # a UDP address or a serial port
    nmea_baud: int = Field(default=4800, gt=0)


def _tls_cause(error: OSError, if_malformed: str) -> str:
    """Word why a certificate did not load: its content is wrong, or its file cannot be read."""
    if isinstance(error, ssl.SSLError):
        return if_malformed
    return (error.strerror or "").lower()


def _resolve(root: Path, name: str) -> Path:
    return root / os.path.expanduser(name)  # noqa: PTH111 - which, unlike Path's, leaves an unknown user as it is
