import time

from slopewatch.model.records import Alert


def transition(name, state="raised", severity="warning", **others):
    """`others` are fields of the alert, or else its evidence."""
    fields = {"station": "XX.CREST", "kind": "resonance_shift", "time_ns": time.time_ns()}
    fields |= {key: others.pop(key) for key in fields.keys() & others.keys()}
    evidence = {"since": "2026-03-01T00:00:00Z", **others}
    if state == "cleared":
        evidence.setdefault("ended_by", "recovery")
    message = f"Alert {name} is {state}."
    return Alert(
        id=name, state=state, severity=severity, message=message, evidence=evidence, **fields
    )
