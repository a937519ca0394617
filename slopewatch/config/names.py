"""The names that a config gives to stations and to drivers."""

import re
from typing import Annotated

from pydantic import AfterValidator


def _station_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9-]{1,8}\.[A-Za-z0-9-]{1,8}(\.[A-Za-z0-9-]{1,8})?", name):
        raise ValueError("a station is NET.STA or NET.STA.LOC, each of 1 to 8 letters or digits")
    return name


def _driver_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name):
        raise ValueError("name a driver with up to 40 letters, digits, _ and -, like snow_depth_cm")
    if name in ("temperature", "rain"):
        raise ValueError(f"{name} is a key of the station itself; move it out of drivers")
    return name


StationName = Annotated[str, AfterValidator(_station_name)]
DriverName = Annotated[str, AfterValidator(_driver_name)]
