"""Sizes, and the yearly cash flows that buying them brings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Size(NamedTuple):
    """What is bought. PV that is kept comes on top."""

    pv_kw: float = 0.0
    battery_kwh: float = 0.0
    battery_kw: float = 0.0

    def describe(self) -> str:
        parts = [f"{self.pv_kw:g} kW of PV"] * bool(self.pv_kw)
        parts += [f"a {self.battery_kwh:g} kWh, {self.battery_kw:g} kW battery"] * bool(self.battery_kwh)
        return " and ".join(parts) or "nothing"


@dataclass(frozen=True)
class Terms:
    """Costs are in the tariff's currency, and rates are fractions a year."""

    pv_cost: float = 1200.0
    pv_fixed_cost: float = 1000.0
    battery_cost: float = 350.0
    power_cost: float = 150.0
    battery_fixed_cost: float = 500.0
    years: int = 20
    pv_years: int = 25
    battery_years: int = 15
    discount_rate: float = 0.04
    price_growth: float = 0.02
    fade: float = 0.005
    upkeep: float = 0.01

    def outlays(self, size: Size) -> tuple[float, float]:
        """The price of the PV, and of the battery."""
        battery = size.battery_kwh * self.battery_cost + size.battery_kw * self.power_cost
        return (
            size.pv_kw * self.pv_cost + self.pv_fixed_cost * (size.pv_kw > 0),
            battery + self.battery_fixed_cost * (size.battery_kwh > 0),
        )

    def saving_flows(self) -> np.ndarray:
        """For a saving of 1 at today's prices, from year 0. Each year's comes at its end."""
        return np.concatenate(([0.0], ((1 + self.price_growth) * (1 - self.fade)) ** np.arange(self.years)))

    def owning_flows(self, life_years: int, resale: bool = True) -> np.ndarray:
        """For equipment that costs 1: purchases, upkeep, and the share of its life that is left at the end."""
        flows = np.zeros(self.years + 1)
        flows[1:] -= self.upkeep
        flows[: self.years : life_years] -= 1.0
        flows[-1] += resale * (-self.years % life_years) / life_years
        return flows

    def cash_flows(self, size: Size, yearly_saving: float, resale: bool = True) -> np.ndarray:
        pv, battery = self.outlays(size)
        return (
            yearly_saving * self.saving_flows()
            + pv * self.owning_flows(self.pv_years, resale)
            + battery * self.owning_flows(self.battery_years, resale)
        )

    def discounted(self, flows: np.ndarray) -> np.ndarray:
        return flows / (1 + self.discount_rate) ** np.arange(len(flows))

    def present_value(self, flows: np.ndarray) -> float:
        return float(self.discounted(flows).sum())

    def appraise(self, size: Size, yearly_saving: float) -> "Appraisal":
        cash = self.cash_flows(size, yearly_saving, resale=False)
        npv = self.present_value(self.cash_flows(size, yearly_saving))
        paybacks = payback_years(cash), payback_years(self.discounted(cash))
        return Appraisal(size, sum(self.outlays(size)), yearly_saving, npv, *paybacks)


class Appraisal(NamedTuple):
    size: Size
    investment: float
    yearly_saving: float
    npv: float
    payback_years: float | None
    discounted_payback_years: float | None

    def as_json(self) -> dict[str, float | None]:
        fields = self._asdict()
        return fields.pop("size")._asdict() | fields


def payback_years(flows: np.ndarray) -> float | None:
    """When the running total turns positive for good. None if it never does, or if nothing was paid."""
    totals = np.cumsum(flows)
    behind = np.flatnonzero(totals < 0)
    if not len(behind) or behind[-1] == len(flows) - 1:
        return None
    return float(behind[-1] - totals[behind[-1]] / flows[behind[-1] + 1])
