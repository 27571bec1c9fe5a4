"""Runs the stages of a tick, and stands between them, the planner and the user. It does no I/O and never waits."""

from edge.core.tick import commands
from edge.core.tick.dispatch import dispatch, without_stopped
from edge.core.tick.estimate import Estimator
from edge.core.tick.guard import protect
from edge.core.tick.limits import Limiter, Limits
from edge.core.tick.state import Commands, Tick
from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.assets.asset import Asset
    from edge.core.bill.calendar import Calendar
    from edge.core.bill.meters import Meters
    from edge.core.forecast.site import Intervals
    from edge.core.learning import Learning
    from edge.core.plan.handover import Plan, Request
    from edge.core.plan.requests import Requester
    from edge.core.plan.slots import Slots
    from edge.core.tick.feedback import Feedback
    from edge.core.tick.readings import Readings
    from edge.core.tick.state import Values
    from edge.core.wishes import Wishes
    from edge.site import Site


class Controller:
    """Each tick, call `observe` and then `decide`. Hand each `request` to a planner, and `adopt` its plan."""

    def __init__(
        self, site: "Site", calendar: "Calendar", slots: "Slots", assets: "Sequence[Asset]", tick_s: float
    ) -> None:
        self.site, self.calendar, self.slots, self.assets, self.tick_s = site, calendar, slots, assets, tick_s
        self.policy, self.paused = site.control.policy, False
        self.plan: Plan | None = None
        self.tick: Tick | None = None
        self._meters: Meters | None = None
        self.clock_trusted = True  # without the time there are no prices, so no plans and no learning
        self.read_only = False  # its commands reach no device
        self.commands_taken = 0
        self.outage_until_s: int | None = None  # as announced
        self._estimator, self._limiter = Estimator(site, assets), Limiter(site.grid)
        self.caps = self._limiter.caps
        self._requester: Requester | None = None
        self._pv_limit_kw: float | None = None
        self._grid_kw: float | None = None
        self._limits = Limits(site.grid.import_limit_kw, site.grid.export_limit_kw)
        self.feedback: Feedback | None = None
        self.wishes: Wishes | None = None
        self.learner: Learning | None = None  # until `learning` is first needed
        batteries = [asset for asset in assets if asset.kind == "battery"]
        if site.feedback and batteries and site.feedback.mode == "predictive":
            from edge.core.tick import predictive  # a board should not load what it does not use

            self.feedback = predictive.Predictive(site.feedback, assets, tick_s, bool(site.pv and site.pv.curtailable))
        elif site.feedback and batteries:
            from edge.core.tick import feedback

            self.feedback = feedback.Feedback(site.feedback, batteries[0], tick_s)
        if self.feedback:
            self.expect_lag(self.feedback.lag_s)

    def expect_lag(self, lag_s: float) -> None:
        """For real devices, whose readings are up to `lag_s` apart and which may not do as they are told."""
        lag_s = self.feedback.lag_s if self.feedback else lag_s  # the owner's own figure
        if round(lag_s / self.tick_s):
            from edge.core.tick.estimate.late import LateEstimator

            self._estimator = LateEstimator(self.site, self.assets, lag_s, self.tick_s)

    def observe(self, readings: "Readings") -> None:
        """The first stage, after which a plan can be asked for."""
        policy = "paused" if self.paused else self.policy if self.clock_trusted else "self"
        if self.wishes and self.wishes.review(readings.time_s, self.clock_trusted):
            self.replan()
        estimate = self._estimator.update(readings)
        tick = self.tick = Tick(readings, self.tick_s / 3600, policy, self.assets, estimate, self._limits)
        if self._limiter.review(tick) or estimate.outdated:
            self.replan()
        if self.clock_trusted:
            self._requests().averager.add(tick)
            site = readings.site
            mean_kw = site.grid_kw if site.mean_grid_kw is None else site.mean_grid_kw
            self.meters.observe(tick.time_s, mean_kw, site.month_peak_kw)

    def decide(self) -> Commands:
        """The other stages: limits, dispatch, feedback, guard and commands."""
        tick, feedback, pv = self._observed(), self.feedback, self.site.pv
        prices = self._follow_plan(tick)
        ceiling_kw = self.meters.ceiling_kw(tick.plan) if tick.plan else INFINITY
        tick.limits = self._limits = self._limiter.limits(tick, prices, ceiling_kw)
        wishes, curtailable = dispatch(tick), bool(pv and pv.curtailable)
        passed = protect(tick, feedback.steer(tick, wishes) if feedback else wishes, curtailable)
        again = None if feedback else without_stopped(tick, wishes, passed)
        tick.orders = protect(tick, again, curtailable) if again else passed
        if pv and pv.curtailable:
            tick.pv_limit_kw = self._pv_limit_kw = commands.pv_limit_kw(tick, pv, self._pv_limit_kw)
        tick.grid_kw = self._grid_kw = commands.expected_grid_kw(tick)
        setpoints = commands.setpoints(tick, bool(feedback and feedback.steering))
        if feedback:
            further = feedback.settle(tick)
            (setpoints[feedback.battery.name] or {}).update(further)
        if not self.read_only:
            self._estimator.ordered(tick)
        if self.clock_trusted and self.learning.note(tick, not self.read_only):
            self.replan()
        return Commands(setpoints, tick.pv_limit_kw)

    def _follow_plan(self, tick: Tick) -> "Plan | None":
        """Returns the plan if it is current. Its prices hold even where the tick does not follow it."""
        plan = self.plan
        if not (plan and plan.made_s <= tick.time_s < plan.expires_s and self.clock_trusted) or self.paused:
            return None
        tick.slot = plan.horizon.slot_at(tick.time_s)
        outlived = plan.reserves and not tick.estimate.islanded
        tick.plan = plan if plan.policy == self.policy and plan.solved and not outlived else None
        return plan

    def clock_jumped(self, by_s: int) -> None:
        """Call before the first `observe` at the new time."""
        self.plan = None
        if self._requester:
            self._requester.averager.abandon()
        self._limiter.clock_jumped(by_s)
        self.replan()

    def _observed(self) -> Tick:
        if self.tick is None:
            raise RuntimeError("nothing has been observed yet")
        return self.tick

    @property
    def meters(self) -> "Meters":
        """Imported late, like the next: a board without a clock has no bill and makes no plans."""
        if self._meters is None:
            from edge.core.bill import meters

            self._meters = meters.Meters(self.site.tariff, self.calendar, self.tick_s)
        return self._meters

    @property
    def learning(self) -> "Learning":
        if self.learner is None:
            from edge.core import learning

            self.learner = learning.Learning(self.assets, self.tick_s)
        return self.learner

    def _requests(self) -> "Requester":
        if self._requester is None:
            from edge.core.plan import requests

            self._requester = requests.Requester(self)
        return self._requester

    def replan(self) -> None:
        if self._requester:
            self._requester.requested_slot = None

    def request(self) -> "Request | None":
        """A request for a plan, once a slot and after each event. Ask only when the planner is free to take it."""
        tick = self._observed()
        return self._requests().request(tick, self._grid_kw) if self.clock_trusted else None

    def adopt(self, plan: "Plan | None") -> None:
        self.plan = plan or self.plan

    def publish(self, series: str, intervals: "Intervals") -> None:
        """Pass on prices or weather from outside."""
        self._requests().published.append((series, intervals))
        self.replan()

    def command(self, target: "str | None", key: str, value: "Any", time_s: int) -> None:
        """A user's wish for one asset, or for the site when `target` is None. Raises ValueError with the cause."""
        _settings().change(self, target, key, value, time_s)
        self.commands_taken += 1
        self.replan()

    def marks(self) -> object:
        """Changes when there is something that a crash must not lose."""
        return self.commands_taken, self.meters.marks(), [asset.mark() for asset in self.assets]

    def save(self) -> "Values":
        return _settings().save(self)

    def restore(self, saved: "Values") -> None:
        _settings().restore(self, saved)


def _settings() -> "Any":
    from edge.core import settings

    return settings
