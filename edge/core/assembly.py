"""Builds the controller and the planner for a site. The Pi, the simulator and a board all start here."""

from edge.core.controller import Controller
from edge.core.plan.slots import Slots

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.asset import Asset
    from edge.core.bill.calendar import Calendar
    from edge.core.forecast.site import Forecaster
    from edge.core.plan.planner import Planner
    from edge.core.tick.readings import Readings
    from edge.core.tick.state import Commands
    from edge.site import Site

_RECENT_S = 1_700_000_000  # any time since zones settled on their present fractions of an hour


def build_controller(
    site: "Site", calendar: "Calendar", tick_s: "float | None" = None, slots: "Slots | None" = None
) -> Controller:
    assets: list[Asset] = []
    for folder in site.asset_folders:  # batteries come last, and take what the others leave
        assets += __import__("edge.core.assets." + folder, None, None, ("build",)).build(site, calendar)
    slots = slots or Slots(site.control.slot_minutes * 60, calendar.offset_s(_RECENT_S) % 3600)
    return Controller(site, calendar, slots, assets, tick_s or site.control.tick_seconds)


def build_planner(controller: Controller, forecaster: "Forecaster | None" = None, precise: bool = False) -> "Planner":
    """Imported late, so that the first tick need not wait for the solver to load."""
    from edge.core.forecast.site import Learner
    from edge.core.plan.planner import Planner
    from solvers.backends.choice import open_backend

    site, calendar, slots = controller.site, controller.calendar, controller.slots
    backend = open_backend(site.control.solver, site.control.solver_seconds, precise)
    if site.forecast and not forecaster:
        from edge.core.forecast.contest import Contest

        forecaster = Contest(site, calendar, slots, site.forecast.trained)
    return Planner(site, calendar, slots, controller.assets, forecaster or Learner(site, calendar, slots), backend)


def step(controller: Controller, planner: "Planner", readings: "Readings") -> "Commands":
    """One tick that waits for its plan, for callers that have no clock to keep up with."""
    controller.observe(readings)
    request = controller.request()
    if request:
        controller.adopt(planner.plan(request))
    return controller.decide()
