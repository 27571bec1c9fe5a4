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

from edge.site.currencies import ROUGHLY_PER_EURO, currency_code, local_currency, offered, seems_local
from edge.site.home import Grid

Answers = dict[str, Any]
_PLACE_KEYS = {
    "energy-charts": "area", "awattar": "area", "nordpool": "area", "entsoe": "area", "energi-data-service": "area",
    "octopus": "tariff_code", "tibber": "", "amber": "", "pvpc": "",
}  # fmt: skip
_KEY_OWNERS = {"tibber": "Tibber", "entsoe": "ENTSO-E", "amber": "Amber"}
_USUAL_BUY_EUR = 0.3
_SPLIT_PHASE_LEG_V = 120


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
    if source not in _PLACE_KEYS or bool(place) != bool(_PLACE_KEYS[source]):
        forms = (f"{name}:{key.upper()}".rstrip(":") for name, key in _PLACE_KEYS.items())
        raise ValueError(f"give one of {', '.join(forms)}")
    feed = {"source": source} | ({_PLACE_KEYS[source]: place} if place else {})
    return feed | ({"api_key_file": f"{source}.key"} if source in _KEY_OWNERS else {})


def _rate(text: str) -> float:
    if (rate := _number(text)) <= 0:
        raise ValueError("must be above 0")
    return rate


def currencies(answers: Answers) -> tuple[str, str]:
    """The site's, as given or as the prices suggest, and the price source's. Either may be unknown, and empty."""
    source, area = (answers.get("prices", {}).get(key, "") for key in ("source", "area"))
    choices, local = offered(source), local_currency(area)
    if "buy" in answers:
        likely = local if seems_local(answers["buy"], area) else "EUR" if local else ""
    else:
        likely = local if local in choices else ""
    own = currency_code(answers.get("currency", ""), source, area) or likely or "".join(choices[:1])
    return own, own if own in choices else "".join(choices[:1])


def lacks_rate(answers: Answers) -> bool:
    own, theirs = currencies(answers)
    return theirs not in ("", own) and "exchange_rate" not in answers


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
        if self.key == "exchange_rate":
            return lacks_rate(answers)
        return not self.needs or bool(answers.get(self.needs))


QUESTIONS = (
    Question("name", "NAME", "a name for this home", str, "home"),
    Question("timezone", "ZONE", "the time zone", str, "this computer's"),
    Question("phases", "N", "phases of the grid connection: 1, 3, or 2 for split phase", default="3"),
    Question("fuse_a", "A", "the main fuse, in A per phase", default="unknown"),
    Question("buy", "PRICE", "the usual price of a kWh bought", default="0.3 in euros"),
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
    # Last, since scripts answer the questions above by their order.
    Question("currency", "CODE", "the currency of the prices above, such as EUR or SEK", str, "the price source's"),
    Question("exchange_rate", "RATE", "what one unit of the price source's currency costs in that currency", _rate),
)


def local_zone() -> str:
    """This computer's time zone, or UTC if it has no known name."""
    name = os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime").partition("/zoneinfo/")[2]
    return name if name in zoneinfo.available_timezones() else "UTC"


def render(answers: Answers) -> str:
    get, usual = answers.get, Grid()
    phases, fuse_a = get("phases", usual.phases), get("fuse_a")
    leg_v = _SPLIT_PHASE_LEG_V if phases == 2 else None
    limit_kw = round(phases * fuse_a * (leg_v or usual.voltage_v) / 1000, 2) if fuse_a else _assumed_limit_kw(answers)
    currency = currencies(answers)[0]
    usual_buy = round(_USUAL_BUY_EUR * ROUGHLY_PER_EURO.get(currency, 1), 1)
    tables = [
        _table("[site]", name=get("name", "home"), timezone=answers["timezone"], currency=currency or None),
        _table(
            "[grid]", phases=phases, voltage_v=leg_v, fuse_a=fuse_a, import_limit_kw=limit_kw, export_limit_kw=limit_kw
        ),
        _table("[tariff]  # per kWh", buy=get("buy", usual_buy), sell=get("sell", 0)),
    ]
    if get("prices"):
        tables.append(_table("[[feed]]", **answers["prices"]))
        heading = "[feed.buy]  # add a [feed.sell] table if exports earn the market price too"
        tables.append(_table(heading, factor=get("exchange_rate"), markup=get("markup", 0), vat=get("vat", 0)))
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
    tables += get("tables", [])
    tables.append(_table("[web]  # the page, for this computer only"))
    return "\n".join(tables)


def advice(answers: Answers, path: Path) -> list[str]:
    """What is left for the owner to do."""
    file, steps = shlex.quote(str(path)), list(answers.get("notes", ()))
    if not answers.get("fuse_a"):
        steps.append(f"The grid limits assume {_assumed_limit_kw(answers):g} kW: set [grid] to match your main fuse.")
    feed, (own, theirs) = answers.get("prices", {}), currencies(answers)
    if theirs:
        converted = f", and those of {feed['source']} are converted from {theirs} by its factor" * (theirs != own)
        steps.append(f"All prices are in {own}{converted}.")
    if "api_key_file" in feed:
        steps.append(f"Put your {_KEY_OWNERS[feed['source']]} token in {path.parent / feed['api_key_file']}.")
    if not (answers.get("device") or answers.get("tables")):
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
