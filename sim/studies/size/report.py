"""A sizing study in words and plots."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sim.reports.page import TONES, Page, figure
from sim.studies.size.money import Appraisal, Size, Terms
from sim.studies.size.shared import SharedStudy
from sim.studies.size.study import Study

_AXES = ("PV (kW)", "Battery energy (kWh)", "Battery power (kW)")
_BLUE, _GREY, _RED = TONES["ev"], TONES["edge"], TONES["buy"]


def _money(amount: float, study: Study) -> str:
    return f"{round(amount):,} {study.home.site.site.currency}".rstrip()


def answer(study: Study) -> list[str]:
    best, terms = study.best, study.terms
    if not any(best.size):
        return [f"Buy nothing: at these prices nothing pays for itself within {terms.years} years."]
    payback = "It pays back only with what the equipment is still worth at the end."
    if best.payback_years is not None:
        payback = f"It pays back in {best.payback_years:.1f} years."
    lines = [
        f"Buy {best.size.describe()}, for {_money(best.investment, study)}.",
        f"It saves {_money(best.yearly_saving, study)} of a yearly bill of {_money(study.bill_before, study)}, "
        f"in a backtest of {study.confirmed_days:.0f} days without foresight.",
        f"Net present value over {terms.years} years: {_money(best.npv, study)}. {payback}",
    ]
    flags = ("--max-pv-kw", "--max-battery-kwh", "--max-battery-kw")
    reached = [flag for flag, value, most in zip(flags, best.size, study.most, strict=True) if 0 < most <= value]
    return lines + [f"This is at the limit of {' and '.join(reached)}; more may pay."] * bool(reached)


def comparison(study: Study) -> str:
    stochastic, mean_day = study.stochastic, study.mean_day
    return (
        f"With foresight, {study.scenario_days} representative days suggest {stochastic.size.describe()} "
        f"(worth {_money(stochastic.npv, study)}); the mean day suggests {mean_day.size.describe()} "
        f"(worth {_money(mean_day.npv, study)} on those days)."
    )


def assumptions(terms: Terms, with_pv: bool) -> str:
    pv = f"PV {terms.pv_fixed_cost:g} + {terms.pv_cost:g}/kW, lasting {terms.pv_years} years; " * with_pv
    return (
        f"Assumed: {pv}battery {terms.battery_fixed_cost:g} + {terms.battery_cost:g}/kWh + {terms.power_cost:g}/kW, "
        f"lasting {terms.battery_years} years; each year {terms.discount_rate:.1%} discount, "
        f"{terms.price_growth:.1%} price growth, {terms.fade:.1%} fade and {terms.upkeep:.1%} upkeep."
    )


def shared_answer(shared: SharedStudy) -> list[str]:
    study, alone = shared.together, shared.alone()
    return [
        f"Together: buy {study.best.size.describe()}"
        + f", for {_money(study.best.investment, study)}" * any(study.best.size)
        + f". Net present value: {_money(shared.npv, study)}, of which "
        f"{_money(shared.npv - study.best.npv, study)} comes from sharing one meter.",
        f"Each alone: {alone['battery_kwh']:.1f} kWh in all, for {_money(alone['investment'], study)}. "
        f"Net present value: {_money(alone['npv'], study)}."
        + " Sharing does not pay here."
        * (alone["npv"] > shared.npv),
    ]


def share_table(shared: SharedStudy) -> tuple[list[str], list[list[str]]]:
    header = ["Home", "kWh alone", "Value alone", "Share", "kWh shared", "Pays", "Value together"]
    return header, [
        [
            share.name,
            f"{share.alone.size.battery_kwh:.1f}",
            f"{round(share.alone.npv):,}",
            f"{share.share:.0%}",
            f"{share.battery_kwh:.1f}",
            f"{round(share.investment):,}",
            f"{round(share.npv):,}",
        ]
        for share in shared.shares
    ]


def report(study: Study, shared: SharedStudy | None, notes: Sequence[str]) -> Page:
    page = Page(f"What to buy for {study.home.site.site.name}")
    page.text(" ".join(shared_answer(shared) if shared else answer(study)))
    for line in (assumptions(study.terms, study.most.pv_kw > 0), *(f"Note: {note}." for note in notes)):
        page.text(line)
    if shared:
        page.heading("Each home")
        page.table(*share_table(shared))
        page.plot(_shares(shared))
    page.heading(f"The final choices, backtested over {study.confirmed_days:.0f} days")
    _options_table(page, study.confirmed)
    if any(study.best.size):
        page.plot(_cash(study))
    if len(study.screened) > 1:
        page.heading(f"Neighbouring sizes, backtested over {study.screened_days:.0f} days")
        page.plot(_neighbours(study))
        _options_table(page, study.screened)
    page.heading("Sizing on many days and on the mean day")
    page.text(comparison(study))
    _options_table(page, [study.stochastic, study.mean_day], ["Representative days", "Mean day"])
    return page


def _options_table(page: Page, options: Sequence[Appraisal], labels: Sequence[str] = ()) -> None:
    header = [*_AXES, "Price", "Yearly saving", "Net present value", "Payback (years)"]
    rows = [
        [
            *(f"{value:g}" for value in option.size),
            *(f"{round(amount):,}" for amount in (option.investment, option.yearly_saving, option.npv)),
            "–" if option.payback_years is None else f"{option.payback_years:.1f}",
        ]
        for option in options
    ]
    if labels:
        header, rows = ["Sized on", *header], [[label, *row] for label, row in zip(labels, rows, strict=True)]
    page.table(header, rows)


def _cash(study: Study) -> Figure:
    flows = study.terms.cash_flows(study.best.size, study.best.yearly_saving)
    drawing, (plot,) = figure(height_in=3.2)
    years = np.arange(len(flows))
    plot.bar(years, flows, color=_GREY, label="cash flow")
    plot.plot(years, np.cumsum(flows), color=_BLUE, label="running total")
    plot.plot(years, np.cumsum(study.terms.discounted(flows)), color=_RED, label="discounted")
    plot.axhline(0, color="black", linewidth=0.6)
    plot.locator_params(axis="x", integer=True)
    plot.set(xlabel="Year; the last includes what the equipment is still worth", ylabel=study.home.site.site.currency)
    plot.legend(frameon=False)
    return drawing


def _neighbours(study: Study) -> Figure:
    centre = study.screened[0].size

    def line(axis: int) -> list[tuple[float, float]]:
        name = Size._fields[axis]
        along = [option for option in study.screened if option.size._replace(**{name: centre[axis]}) == centre]
        return sorted((option.size[axis], option.npv) for option in along)

    axes = [axis for axis in range(len(centre)) if len(line(axis)) > 1]
    drawing = Figure(figsize=(10, 2.8), layout="constrained")
    plots = drawing.subplots(1, max(len(axes), 1), sharey=True, squeeze=False)[0]
    for plot, axis in zip(plots, axes, strict=False):
        plot.plot(*zip(*line(axis), strict=True), "o-", color=_BLUE)
        plot.set(xlabel=_AXES[axis], xticks=[value for value, _ in line(axis)])
        plot.grid(alpha=0.25)
        plot.spines[["top", "right"]].set_visible(False)
    plots[0].set_ylabel("Net present value")
    return drawing


def _shares(shared: SharedStudy) -> Figure:
    drawing, (storage, value) = figure(2)
    places, shares = np.arange(len(shared.shares)), shared.shares
    for plot, label, alone, together in (
        (storage, "Storage (kWh)", [s.alone.size.battery_kwh for s in shares], [s.battery_kwh for s in shares]),
        (value, "Net present value", [s.alone.npv for s in shares], [s.npv for s in shares]),
    ):
        plot.bar(places - 0.2, alone, 0.4, color=_GREY, label="alone")
        plot.bar(places + 0.2, together, 0.4, color=_BLUE, label="together")
        plot.set_ylabel(label)
    value.set_xticks(places, [share.name for share in shares], rotation=90 * (len(shares) > 8))
    storage.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return drawing
