"""The cars in a backtest's output: as figures, as lines of text, and as a section of the report."""

from collections.abc import Mapping
from statistics import median
from typing import Any

from edge.core.assets.cars.car import Car
from sim.backtest.rows import Backtest
from sim.reports.page import Page
from sim.studies.cars.priorities import premiums
from sim.studies.cars.scoring import chargers, tally


def car_figures(test: Backtest) -> dict[str, Any]:
    """What `Backtest.summary` cannot count. It runs the backtest once more for each raised priority."""
    figures: dict[str, Any] = {}
    radii = [radius for car in test.controller.assets if isinstance(car, Car) for radius in car.planner.radii]
    if radii:
        figures["price_radius"] = median(radii)
    if found := premiums(test):
        figures["priority_premiums"] = [vars(premium) | {"per_kwh": premium.per_kwh} for premium in found]
    return figures


def car_lines(test: Backtest, figures: Mapping[str, Any]) -> list[str]:
    if not test.site.ev:
        return []
    total = tally(test)
    if not total.visits:
        return ["No car came; --sessions gives a charging log."]
    lines = [
        f"Cars took {total.delivered_kwh:.1f} kWh in {total.visits} visits. {total.short} left short, by "
        f"{total.short_kwh:.1f} kWh in all; {total.short - total.avoidably_short} of those stayed too briefly to fill."
    ]
    if "price_radius" in figures:
        lines.append(f"The median plan keeps its budget if prices are off by up to {figures['price_radius']:.1%}.")
    for premium in figures.get("priority_premiums", ()):
        lines.append(
            f"Priority {premium['priority']} gained its cars {premium['gained_kwh']:.1f} kWh. It left the others "
            f"{premium['others_short_kwh']:.1f} kWh shorter and cost them {premium['others_cost']:.2f}: "
            f"a premium of {premium['per_kwh']:.3f} on each of its kWh."
        )
    return lines


def report_section(page: Page, test: Backtest, figures: Mapping[str, Any]) -> None:
    if not (test.site.ev and tally(test).visits):
        return
    page.heading("Cars")
    for line in car_lines(test, figures):
        page.text(line)
    tallies = [(part.table, tally(test, [part])) for part in chargers(test)]
    page.table(
        ["Charger", "Priority", "Visits", "Left short", "Delivered, kWh", "Short, kWh", "Cost", "Cost at once"],
        [
            [
                *(table.name, table.priority, own.visits, own.short),
                *(f"{own.delivered_kwh:.1f}", f"{own.short_kwh:.1f}", f"{own.cost:.2f}", f"{own.cost_at_once:.2f}"),
            ]
            for table, own in tallies
        ],
    )
    page.text("These costs are at the buying price, with any shortfall at the highest price of its visit.")
