"""The status document in Prometheus's text format. What is unknown is left out."""

from collections.abc import Iterator
from typing import Any

from edge.services.status import Document

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SITE = {
    "grid_kw": "Power from the grid; negative is export.",
    "pv_kw": "Solar power.",
    "load_kw": "Power of all that is not controlled.",
    "import_limit_kw": "The import limit in force.",
    "export_limit_kw": "The export limit in force.",
    "buy": "The price of a kWh from the grid.",
    "sell": "The price of a kWh to the grid.",
    "paused": "Whether control is paused.",
}
_ASSET = {
    "kw": "Power into a battery, car or load.",
    "soc": "State of charge, as a fraction.",
    "reserve_soc": "The charge kept for outages, as a fraction.",
    "plugged": "Whether a car is plugged in.",
    "shortfall_kwh": "What a car is expected to lack when it is due.",
    "temperature_c": "The temperature of a thermal load.",
}
_COUNTS = {
    "ticks": "Ticks run.",
    "late_ticks": "Ticks that began late.",
    "failed_ticks": "Ticks that failed.",
    "plans": "Plans made.",
    "reads": "Readings taken from a device.",
    "failures": "Failed plans, or failed calls to a device.",
    "flash_writes": "Writes to a device's flash memory.",
}

Samples = list[tuple[dict[str, str], Any]]


def text(status: Document) -> str:
    lines = []
    for name, meaning, samples in _families(status):
        if known := [(labels, value) for labels, value in samples if isinstance(value, int | float)]:
            kind = "counter" if name.endswith("_total") else "gauge"
            lines += [f"# HELP gridling_{name} {meaning}", f"# TYPE gridling_{name} {kind}"]
            lines += [f"gridling_{name}{_braced(labels)} {value + 0}" for labels, value in known]
    return "\n".join(lines) + "\n"


def _families(status: Document) -> Iterator[tuple[str, str, Samples]]:
    yield "state", "What the controller goes by.", [({"site": status["site"], "state": status["state"]}, 1)]
    for key, meaning in _SITE.items():
        yield key, meaning, [({}, status[key])]
    savings = [({"period": period}, amount) for period, amount in status["saving"].items()]
    yield "saving", "Money saved against self-consumption.", savings
    age_s = status["time_s"] - status["plan"]["made_s"] if status["plan"] else None
    yield "plan_age_seconds", "Time since the last plan.", [({}, age_s)]
    assets = [({"name": asset["name"], "kind": asset["kind"]}, asset) for asset in status["assets"]]
    for key, meaning in _ASSET.items():
        yield f"asset_{key}", meaning, _picked(assets, key)
    parts = [
        ({"group": group, "name": name}, part)
        for group, members in status["health"].items()
        for name, part in members.items()
    ]
    yield "healthy", "Whether a part is working.", _picked(parts, "ok")
    for key, meaning in _COUNTS.items():
        yield f"{key}_total", meaning, _picked(parts, key)


def _picked(entries: Samples, key: str) -> Samples:
    return [(labels, entry.get(key)) for labels, entry in entries]


def _braced(labels: dict[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    pairs = [f'{name}="{value.translate(escapes)}"' for name, value in labels.items()]
    return "{" + ",".join(pairs) + "}" if pairs else ""
