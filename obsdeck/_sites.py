"""Which site an instrument of the cruise is at, for the commands that run beside the hardware."""

from obsdeck._cruise import Cruise
from obsdeck._deployments import Deployment
from obsdeck._errors import InputError
from obsdeck._names import name_key


def _readable(cruise: Cruise) -> list[Deployment]:
    """A slip in the deck sheet must not stop a recording. `obsdeck check` names it."""
    try:
        return cruise.deployments()
    except InputError:
        return []


def deployments_of(cruise: Cruise, instrument: str) -> list[Deployment]:
    """In order of time. A row that names no instrument is that of the instrument with its site's name."""
    rows = (row for row in _readable(cruise) if name_key(row.instrument or row.site) == name_key(instrument))
    return sorted(rows, key=lambda row: row.start_ns)


def _current(rows: list[Deployment], time_ns: int) -> Deployment | None:
    """The one that is under way or next to begin, or else the last."""
    rows = sorted(rows, key=lambda row: row.start_ns)
    return next((row for row in rows if row.end_ns > time_ns), rows[-1] if rows else None)


def deployment_at(cruise: Cruise, instrument: str, time_ns: int) -> Deployment | None:
    return _current(deployments_of(cruise, instrument), time_ns)


def instrument_at(cruise: Cruise, site: str, time_ns: int) -> str | None:
    row = _current(
        [row for row in _readable(cruise) if name_key(site) in (name_key(row.site), name_key(row.station))], time_ns
    )
    return row.instrument or None if row else None
