"""15 measured homes behind one import limit, with and without coordination."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from drivers.errors import InputError
from drivers.files import History
from edge.site.community import Community
from sim.bench._replanning import measured_column
from sim.fleet.community import Member
from sim.fleet.street import Street
from sim.fleet.transport import Memory
from sim.generated.sites import site_of

LIMIT_KW = 24.0
_HOMES = [number for number in range(1, 18) if number not in (12, 15)]
_START_S = 1_470_034_800
_FIRST_DAYS, _HISTORY_DAYS, _DAYS = (60, 150, 330), 35, 7  # autumn, winter and summer
_RUNS = {"alone": ("auto", False), "together": ("auto", True), "together_oracle": ("oracle", True)}
_COLUMNS = ("hours_over_limit", "kwh_over_limit", "peak_import_kw", "rounds_median")
_STORED_PRICE = 0.22  # credited for what the batteries gain over a run
_SITE = """
site = {{ name = "home-{number}", timezone = "America/Los_Angeles" }}
control.slot_minutes = 60
grid = {{ import_limit_kw = 17, export_limit_kw = 10 }}
tariff = {{ buy = [{{ from = "16:00", to = "21:00", price = 0.54 }}, {{ price = 0.22 }}], sell = 0.05 }}
pv = {{ peak_kw = {peak_kw}, curtailable = true }}
battery = [{{ capacity_kwh = 10, charge_kw = 5, discharge_kw = 5, min_soc = 0 }}]
"""


def _member(data: Path, number: int, first_day: int) -> Member:
    rows = slice((first_day - _HISTORY_DAYS) * 24, (first_day + _DAYS) * 24)
    load_kw, pv_kw = (
        measured_column(data, f"citylearn_2022/{kind}_kw.csv", f"home_{number:02d}")[rows] for kind in ("load", "pv")
    )
    site = site_of(_SITE.format(number=number, peak_kw=pv_kw.max()))
    return Member(site, History(_START_S + rows.start * 3600, 3600, load_kw, pv_kw), [])


def _run(data: Path, first_day: int, policy: str, together: bool) -> str:
    members = [_member(data, number, first_day) for number in _HOMES]
    street = Street(Community(name="street", import_limit_kw=LIMIT_KW), members, policy, _START_S + first_day * 86400)
    found = street.run(Memory(street.names) if together else None).summary()
    gained_kwh = found["stored_kwh"] - 5.0 * len(members)
    figures = [found["cost"] - _STORED_PRICE * gained_kwh, *(found[key] for key in _COLUMNS)]
    return " | ".join(f"{figure:.1f}" for figure in figures)


def measure(data: Path | None) -> dict[str, float | int | str]:
    if data is None:
        raise InputError("this benchmark needs the measured data; name its folder with --data")
    with ProcessPoolExecutor() as pool:
        runs = {
            f"day_{day}_{name}": pool.submit(_run, data, day, *how)
            for day in _FIRST_DAYS
            for name, how in _RUNS.items()
        }
        return {"run": " | ".join(["cost", *_COLUMNS]), **{name: run.result() for name, run in runs.items()}}
