"""How an alert's ending is told."""

from slopewatch.alerts.incidents.active import SLOPE_KINDS
from slopewatch.model.records import Alert


def ending(transition: Alert) -> str:
    """Say how a cleared alert ended."""
    if transition.evidence.get("ended_by") == "expiry":
        return "It is no longer current."
    if transition.evidence.get("ended_by") == "recovery":
        lead = "The ground recovered" if transition.kind in SLOPE_KINDS else "The fault is over"
        return f"{lead}. {transition.message}"
    return transition.message
