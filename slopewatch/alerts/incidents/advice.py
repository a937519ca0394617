"""What a duty officer should do about an alert, and when a watch is too weak to rely on."""

from slopewatch.alerts.incidents.active import SLOPE_KINDS

WEAK_WATCH_PERCENT = 5  # a station that would miss a step of this size is weakly watched


def advice(kind: str, severity: str) -> str:
    """Say in one sentence what an open alert asks of the duty officer."""
    if severity == "info":
        return "No action is needed."
    if kind not in SLOPE_KINDS:
        return "Call the operator: the slope may not be watched."
    if severity == "critical":
        return "Follow the site's emergency plan, and call the seismologist now."
    if kind == "sensor_moved":
        return "Ask the operator whether anyone moved the sensor. If not, call the seismologist."
    return "Have the seismologist look into it today."


def is_weak(detectable_percent: float | None) -> bool:
    """Tell whether a station's smallest detectable step is known, and too large."""
    return detectable_percent is not None and detectable_percent > WEAK_WATCH_PERCENT
