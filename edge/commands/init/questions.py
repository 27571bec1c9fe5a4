"""The questions of `gridling init`, and the site file that their answers make."""

import json
import math
import os
import re
import shlex
import zoneinfo
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from edge.site.home import Grid

Answers = dict[str, Any]
_PLACE_KEYS = {"energy-charts": "area", "awattar": "area", "nordpool": "area", "octopus": "tariff_code"}
_TIBBER_KEY_FILE = "tibber.key"


def _number(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text!r:.40} is not a number")
    return number


def _prices(text: str) -> dict[str, str]:
    source, _, place = (part.strip() for part in text.partition(":"))
    source = source.lower()
    if source == "tibber" and not place:
        return {"source": source, "api_key_file": _TIBBER_KEY_FILE}
    if source not in _PLACE_KEYS or not place:
        raise ValueError("give energy-charts:ZONE, nordpool:AREA, awattar:AT or :DE, octopus:TARIFF_CODE, or tibber")
    return {"source": source, _PLACE_KEYS[source]: place}


def _device(text: str) -> dict[str, Any]:
    match = re.fullmatch(r"([^@]+)@(?:(/[^,]+|COM\d+)|([\w.-]+|\[[\w:]+\])(?::(\d+))?)(?:, ?(\d+))?", text)
    if not match:
        raise ValueError("give PROFILE@HOST[:PORT][,UNIT] or PROFILE@SERIAL_PORT[,UNIT], such as sunspec@192.168.1.20")
    profile, serial, host, port, unit = match.groups()
    address = {"serial": serial} if serial else {"host": host.strip("[]"), "port": port and int(port)}
    return {"profile": profile, **address, "unit": unit and int(unit)}


class Question(NamedTuple):
    key: str
    metavar: str
    words: str
    parse: Callable[[str], Any] = _number
    default: str = ""  # as shown; `render` applies it
    needs: str = ""  # the answer without which this question makes no sense
    repeats: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    def applies(self, answers: Answers) -> bool:
        return not self.needs or bool(answers.get(self.needs))


QUESTIONS = (
    Question("name", "NAME", "a name for this home", str, "home"),
    Question("timezone", "ZONE", "the time zone", str, "this computer's"),
    Question("phases", "N", "phases of the grid connection, 1 or 3", default="3"),
    Question("fuse_a", "A", "the main fuse, in A per phase", default="unknown"),
    Question("buy", "PRICE", "the usual price of a kWh bought", default="0.3"),
    Question("sell", "PRICE", "the usual price of a kWh sold", default="0"),
    Question("prices", "SOURCE:AREA", "day-ahead buy prices, such as energy-charts:NL or nordpool:SE3", _prices),
    Question("markup", "PRICE", "what is added to each such kWh before VAT", default="0", needs="prices"),
    Question("vat", "FRACTION", "VAT on top of that, where 0.21 is 21%", default="0", needs="prices"),
    Question("pv_kw", "KW", "solar panels, in kW peak"),
    Question("battery_kwh", "KWH", "a battery's capacity, in kWh"),
    Question("battery_kw", "KW", "the battery's power, in kW", default="half its capacity", needs="battery_kwh"),
    Question("ev_kw", "KW", "a car charger's power, in kW"),
    Question(
        "device",
        "PROFILE@ADDRESS",
        "a device, as sunspec@HOST[:PORT][,UNIT] or dsmr@/dev/ttyUSB0",
        _device,
        repeats=True,
    ),
)


def local_zone() -> str:
    """This computer's time zone, or UTC if it has no known name."""
    name = os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime").partition("/zoneinfo/")[2]
    return name if name in zoneinfo.available_timezones() else "UTC"


def render(answers: Answers) -> str:
    get, usual = answers.get, Grid()
    phases, fuse_a = get("phases", usual.phases), get("fuse_a")
    limit_kw = round(phases * fuse_a * usual.voltage_v / 1000, 2) if fuse_a else _assumed_limit_kw(answers)
    tables = [
        _table("[site]", name=get("name", "home"), timezone=answers["timezone"]),
        _table("[grid]", phases=phases, fuse_a=fuse_a, import_limit_kw=limit_kw, export_limit_kw=limit_kw),
        _table("[tariff]  # per kWh", buy=get("buy", 0.3), sell=get("sell", 0)),
    ]
    if get("prices"):
        tables.append(_table("[[feed]]", **answers["prices"]))
        heading = "[feed.buy]  # add a [feed.sell] table if exports earn the market price too"
        tables.append(_table(heading, markup=get("markup", 0), vat=get("vat", 0)))
    if get("pv_kw"):
        tables.append(_table("[pv]", peak_kw=answers["pv_kw"]))
    if capacity_kwh := get("battery_kwh"):
        kw = get("battery_kw", capacity_kwh / 2)
        tables.append(_table("[[battery]]", name="battery", capacity_kwh=capacity_kwh, charge_kw=kw, discharge_kw=kw))
    if get("ev_kw"):
        tables.append(_table("[[ev]]", name="car", charge_kw=answers["ev_kw"]))
    profiles = [device["profile"] for device in get("device", [])]
    for index, device in enumerate(get("device", [])):
        number = profiles[: index + 1].count(device["profile"])
        name = Path(device["profile"]).stem + (f"-{number}" if number > 1 else "")
        tables.append(_table("[[device]]", name=name, **device))
    tables.append(_table("[web]  # the page, for this computer only"))
    return "\n".join(tables)


def advice(answers: Answers, path: Path) -> list[str]:
    """What is left for the owner to do."""
    file, steps = shlex.quote(str(path)), []
    if not answers.get("fuse_a"):
        steps.append(f"The grid limits assume {_assumed_limit_kw(answers):g} kW: set [grid] to match your main fuse.")
    if "api_key_file" in answers.get("prices", {}):
        steps.append(f"Put your Tibber token in {path.parent / _TIBBER_KEY_FILE}.")
    if not answers.get("device"):
        steps.append("Add a [[device]] table for each meter, inverter and charger; `gridling probe` suggests them.")
    return [*steps, f"Then try `gridling read {file}`, and `gridling run {file} --read-only`."]


def _assumed_limit_kw(answers: Answers) -> float:
    """The usual limit for three phases, and its share for one."""
    return round(Grid().import_limit_kw * answers.get("phases", 3) / 3, 1)


def _table(heading: str, **keys: str | float | None) -> str:
    def spelled(value: str | float) -> str:
        if isinstance(value, str):  # JSON's escapes are TOML's too, but it leaves DEL as it is
            return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
        return f"{value:.10g}"

    return "\n".join([heading, *(f"{key} = {spelled(value)}" for key, value in keys.items() if value is not None), ""])
