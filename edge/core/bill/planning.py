"""The bill on the planner's side: a model for each charge, and what a solution hands down to the meters."""

from solvers.arrays import np, pick

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.forecast.site import Forecaster, Intervals
    from edge.core.plan.handover import Outlook, Plan, Request
    from edge.core.plan.peak_targets import PeakPlanner
    from edge.site.tariff import Tariff
    from solvers.arrays import Array
    from solvers.models.battery import Storage
    from solvers.models.block import BlockModel
    from solvers.models.demand import DemandModel
    from solvers.models.model import Model
    from solvers.qp import Solution


def peak_price(tariff: "Tariff") -> float:
    """What a plan would pay at most to keep one day's peak 1 kW lower."""
    if not tariff.demand:
        return 0.0
    from edge.core.bill.peaks import holding_price

    return sum(holding_price(charge) / charge.mean_of for charge in tariff.demand)


class Charges:
    """One plan's models. Each block has one for each of its periods, the present one first."""

    def __init__(self) -> None:
        self.models: list[Model] = []
        self.demands: list[DemandModel] = []
        self.blocks: list[list[BlockModel]] = []

    def premium(self) -> float:
        """A price per kWh that no saving on these charges can outbid."""
        blocks = sum(max(periods[0].extra_per_kwh, 0.0) for periods in self.blocks)
        return 2 * (blocks + sum(model.price_per_kw / model.interval_h for model in self.demands))

    def limit(
        self, solution: "Solution", ceiling_kw: "Array", excess_price: "Array", buy: "Array"
    ) -> "tuple[Array, Array, Array]":
        """The grid's ceiling, the price above it and the price under it, as the charges leave them in each slot."""
        surcharge = sum(block.surcharge(solution) for periods in self.blocks for block in periods)
        buy, excess_price = buy + surcharge, excess_price + surcharge
        for demand in self.demands:
            held_kw = demand.ceiling_kw(solution)
            excess_price = pick(ceiling_kw > held_kw, buy + demand.excess_price, excess_price)
            ceiling_kw = np.minimum(ceiling_kw, held_kw)
        return ceiling_kw, excess_price, buy

    def hand_down(self, plan: "Plan", solution: "Solution") -> None:
        plan.peak_targets_kw = [model.target_kw(solution) for model in self.demands]
        plan.blocks_held = [periods[0].holds(solution) for periods in self.blocks]


class BillPlanner:
    """Loads only what the tariff has."""

    def __init__(self, tariff: "Tariff", calendar: "Calendar", storages: "list[Storage]") -> None:
        self.tariff, self.calendar = tariff, calendar
        self.peaks: list[PeakPlanner] = []
        for number, charge in enumerate(tariff.demand):
            from edge.core.plan import peak_targets

            self.peaks.append(peak_targets.PeakPlanner(f"demand{number}", charge, calendar, storages))

    def billed(self, series: str, intervals: "Intervals") -> "Intervals":
        """A published series as it will be billed."""
        if series not in ("buy", "sell") or not self.tariff.billing_minutes:
            return intervals
        from edge.core.bill.prices import averaged

        return averaged(intervals, self.tariff.billing_minutes, self.calendar)

    def charges(self, outlook: "Outlook", request: "Request", forecaster: "Forecaster", final: bool) -> Charges:
        """A `final` plan is the whole bill: no days follow it."""
        charges = Charges()
        for peak, state in zip(self.peaks, request.peaks):
            demand, steps = peak.models(outlook, state, forecaster, final)
            charges.demands.append(demand)
            charges.models.append(demand)
            charges.models.extend(steps)
        for number, (block, counted_kwh) in enumerate(zip(self.tariff.block, request.blocks_kwh)):
            from edge.core.bill.allowances import block_models

            charges.blocks.append(block_models(f"block{number}", block, outlook, counted_kwh, final))
            charges.models.extend(charges.blocks[-1])
        return charges
