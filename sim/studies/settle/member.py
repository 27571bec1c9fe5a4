"""One member's devices as a linear program over a whole period, written by the planner's own models."""

from dataclasses import replace

from scipy import sparse

from edge.core.assembly import build_controller, build_planner
from edge.core.plan.planner import Draft
from edge.recordings.slots import known_future, row_slots
from edge.site.home import Shaping
from edge.site.zones import calendar_for
from sim.fleet.community import Member
from sim.plant import Plant
from sim.studies.highs import LinearProgram


class Devices(LinearProgram):
    """The member's grid flow is `flow @ x`. It is left unpriced: that is for the meter that it stands behind."""

    def __init__(self, member: Member, rows: range) -> None:
        draft = _draft(member, rows)
        problem, grid = draft.problem, draft.grid
        for block in (*(term[0] for term in draft.balance.grid), *grid.curtailments):
            block.cost = 0.0
        for battery in draft.balance.shared.get("batteries", []):
            battery.discharges[0].cost = problem.hours * battery.storage.wear_per_kwh  # without the tie-break
        super().__init__(problem)
        size = problem.variable_count
        self.flow = sum(sign * sparse.eye(len(rows), size, block.start) for block, sign, _ in draft.balance.grid)
        self.at_rest_kw = draft.balance.unavoidable_kw()


def _draft(member: Member, rows: range) -> Draft:
    site, history = member.site, member.history
    # Energy left in a battery belongs to the next period, so each must end as it began.
    batteries = tuple(b if b.final_soc is not None else replace(b, final_soc=b.initial_soc) for b in site.battery)
    site = replace(site, battery=batteries, shaping=Shaping(), tariff=replace(site.tariff, demand=(), block=()))
    calendar, slots = calendar_for(site.site.timezone), row_slots(history)
    start_s, end_s = (history.start_s + row * history.step_s for row in (rows.start, rows.stop))
    controller = build_controller(site, calendar, history.step_s, slots)
    controller.policy = "oracle"
    stays = [stay for stay in member.sessions if start_s <= stay.arrival_s < end_s]
    for asset in controller.assets:
        if expect := getattr(asset, "expect", None):
            expect([(s.arrival_s, min(s.departure_s, end_s), s.energy_kwh) for s in stays if s.ev == asset.name])
    planner = build_planner(controller, known_future(site, calendar, history, slots))
    planner.slot_count = planner.even_count = len(rows)
    controller.observe(Plant(site, history).read(start_s))
    request = controller.request()
    assert request, "the first tick always asks for a plan"
    return Draft(planner, request)
