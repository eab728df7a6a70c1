"""Which site an instrument of the cruise is at, for the commands that run beside the hardware."""

from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.cruise._cruise import Cruise
from obsdeck.cruise._deployments import Deployment


def _deployments_if_readable(cruise: Cruise) -> list[Deployment]:
    """Return none if the deck sheet has a mistake, which must not stop a recording. `obsdeck check` names it."""
    try:
        return cruise.deployments()
    except InputError:
        return []


def _in_time_order(deployments: list[Deployment]) -> list[Deployment]:
    return sorted(deployments, key=lambda deployment: deployment.start_ns)


def _current(deployments: list[Deployment], time_ns: int) -> Deployment | None:
    """Choose the deployment that is under way or next to begin, or else the last."""
    deployments = _in_time_order(deployments)
    for deployment in deployments:
        if deployment.end_ns > time_ns:
            return deployment
    return deployments[-1] if deployments else None


def deployments_of(cruise: Cruise, instrument: str) -> list[Deployment]:
    """List an instrument's deployments in order of time. A row that names none is of the one with its site's name."""
    matching = []
    for deployment in _deployments_if_readable(cruise):
        if name_key(deployment.instrument or deployment.site) == name_key(instrument):
            matching.append(deployment)
    return _in_time_order(matching)


def deployment_at(cruise: Cruise, instrument: str, time_ns: int) -> Deployment | None:
    """Return an instrument's deployment that is under way at a time or next to begin, or else its last."""
    return _current(deployments_of(cruise, instrument), time_ns)


def instrument_at(cruise: Cruise, site: str, time_ns: int) -> str | None:
    """Return the instrument of a site's current deployment, if one is named. `site` may be a station's name too."""
    at_site = []
    for deployment in _deployments_if_readable(cruise):
        if name_key(site) in (name_key(deployment.site), name_key(deployment.station)):
            at_site.append(deployment)
    current = _current(at_site, time_ns)
    if current is None:
        return None
    return current.instrument or None
