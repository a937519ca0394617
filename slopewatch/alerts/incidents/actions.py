"""What people did, in words."""

from slopewatch.model.records import Action
from slopewatch.model.times import format_time

_DEEDS = {
    "acknowledge": "acknowledged {target}",
    "rebaseline": "accepted a new baseline",
    "maintenance": "began maintenance until {until}",
    "end_maintenance": "ended the maintenance",
    "rename": "renamed it from {target}",
    "retire": "retired the station",
}


def describe(action: Action) -> str:
    """Say who did what, and why. The station and the time are left to the caller.

    >>> describe(Action(action="rebaseline", target="XX.A", who="ops", reason="sensor replaced"))
    'ops accepted a new baseline: sensor replaced'
    """
    until = "" if action.until_ns is None else format_time(action.until_ns)
    deed = _DEEDS.get(action.action, "did {action}")
    deed = deed.format(action=action.action, target=action.target, until=until)
    return f"{action.who or 'Someone'} {deed}" + (f": {action.reason}" if action.reason else ".")
