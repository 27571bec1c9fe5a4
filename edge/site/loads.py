"""Flexible loads and generators."""

from typing import Any

from edge.site.schema import Problems, Table, key
from edge.site.values import MAX_KW, MAX_PRICE, Window, name_key, power_key


def _rating_key() -> Any:
    return key(above=0, high=MAX_KW, hint="give its full electric power, in kW")


def _celsius_key(*default: float | None) -> Any:
    return key(*default, low=-60, high=150, hint="give it in degrees Celsius")


def _money_key(*default: float) -> Any:
    return key(*default, low=0, high=MAX_PRICE)


class Load(Table):
    """The keys that every flexible load has."""

    name: str = name_key()
    power_kw: float = _rating_key()
    phase: int | None = key(None, choices=(1, 2, 3))
    priority: int = key(0, low=0, high=9)
    critical: bool = False
    dwell_minutes: float = key(5.0, low=0, high=120)


class Comfort(Window):
    min_c: float | None = _celsius_key(None)
    max_c: float | None = _celsius_key(None)


class Draw(Window):
    kwh: float = key(low=0, high=MAX_KW, hint="give the heat that is taken, in kWh")


class Thermal(Load):
    kind: str = key(choices=("heating", "cooling", "hot_water"), hint='give "heating", "cooling" or "hot_water"')
    min_kw: float | None = power_key(None)
    cop: float = key(1.0, low=0.1, high=20)
    cop_per_c: float = key(0.0, low=-1, high=1)
    capacity_kwh_per_c: float = key(low=1e-3, high=MAX_KW, hint="100 litres of water hold 0.116 kWh per degree")
    loss_kw_per_c: float = key(low=1e-5, high=MAX_KW, hint="give the heat lost for each degree above ambient, in kW")
    ambient_c: float | None = _celsius_key(None)
    gain_kw: float = power_key(0.0)
    min_c: float = _celsius_key()
    max_c: float = _celsius_key()
    initial_c: float | None = _celsius_key(None)
    away_c: float | None = _celsius_key(None)
    learn: bool = True
    comfort: tuple[Comfort, ...] = ()
    draws: tuple[Draw, ...] = ()

    def problems(self) -> Problems:
        if self.min_c >= self.max_c:
            yield "min_c", f"must be below max_c ({self.max_c:g})"
        if self.min_kw is not None and self.min_kw > self.power_kw:
            yield "min_kw", f"must not be above power_kw ({self.power_kw:g})"
        for number, window in enumerate(self.comfort, 1):
            low_c = self.min_c if window.min_c is None else window.min_c
            high_c = self.max_c if window.max_c is None else window.max_c
            if low_c >= high_c and self.min_c < self.max_c:
                yield f"comfort[{number}]", f"min_c ({low_c:g}) must be below max_c ({high_c:g})"


class Deferrable(Load, Window):
    run_minutes: float = key(low=1, high=1440, hint="give the length of one run")
    repeat: bool = True

    def problems(self) -> Problems:
        window_minutes = (self.to_minute - self.from_minute) % 1440 or 1440
        if self.run_minutes > window_minutes:
            yield "run_minutes", f"does not fit the {window_minutes} minutes between from and to"


class Curtailable(Load, Window):
    floor_kw: float = power_key(0.0)
    min_kw: float = power_key(0.0)
    cost_per_kwh: float = key(low=0, high=MAX_PRICE, hint="give what it costs you to go without a kWh")

    def problems(self) -> Problems:
        for name in ("floor_kw", "min_kw"):
            if getattr(self, name) > self.power_kw:
                yield name, f"must not be above power_kw ({self.power_kw:g})"


class Generator(Table):
    name: str = name_key("generator")
    power_kw: float = _rating_key()
    min_kw: float = power_key(0.0)
    ramp_kw_per_minute: float | None = key(None, above=0, high=MAX_KW)
    fuel_per_kwh: float = key(low=0, high=MAX_PRICE, hint="give the cost of the fuel for each kWh that it makes")
    cost_per_hour: float = _money_key(0.0)
    start_cost: float = _money_key(0.0)
    min_on_minutes: float = key(15.0, low=0, high=1440)
    min_off_minutes: float = key(5.0, low=0, high=1440)
    backup_only: bool = False
    phase: int | None = key(None, choices=(1, 2, 3))

    def problems(self) -> Problems:
        if self.min_kw > self.power_kw:
            yield "min_kw", f"must not be above power_kw ({self.power_kw:g})"
