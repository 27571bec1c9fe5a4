"""The tick's side of the controller: observe, dispatch, guard. It does no I/O and never waits."""

from edge.core.assets.asset import Asset, number_within
from edge.core.bill.meters import Meters
from edge.core.plan.handover import Cap, Request
from edge.core.tick import dispatch, guard
from edge.core.tick.averager import SlotAverager
from edge.core.tick.shortfall import Shortfalls
from edge.core.tick.skew import Alignment
from edge.core.tick.state import Commands, Order, Tick
from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.forecast.site import Intervals
    from edge.core.plan.handover import Plan
    from edge.core.plan.horizon import Slots
    from edge.core.tick.feedback import Feedback
    from edge.core.tick.state import Readings, Values
    from edge.site import Site

_METER_CAP_S = 7200  # how long a plan assumes that an operator's signal will last
_LONGEST_CAP_S = 7 * 86400


class _Unsteerable(Asset):
    """Stands in for an asset that is heard but takes no orders, so that the guard does not count on it."""

    def __init__(self, asset: Asset) -> None:
        self.asset = asset

    def dispatch(self, tick: Tick) -> Order:
        order = Order(self.asset, self.asset.measured_kw or 0.0, 0.0, 0.0)
        order.released, order.phases = True, self.asset.phases
        return order


class Controller:
    """Each tick, call `observe` and then `decide`. Hand each `request` to a planner, and `adopt` its plan."""

    def __init__(
        self, site: "Site", calendar: "Calendar", slots: "Slots", assets: "Sequence[Asset]", tick_s: float
    ) -> None:
        self.site, self.calendar, self.slots, self.assets, self.tick_s = site, calendar, slots, assets, tick_s
        self.policy, self.paused = site.control.policy, False
        self.plan: Plan | None = None
        self.tick: Tick | None = None
        self.caps: dict[str, Cap] = {}
        self.meters = Meters(site.tariff, calendar, tick_s)
        self.clock_trusted = True  # without the time there are no prices, so no plans and no learning
        self.commands_taken = 0
        self._alignment: Alignment | None = None
        self._shortfalls: Shortfalls | None = None
        self._averager = SlotAverager(slots, tick_s)
        self._published: list[tuple[str, Intervals]] = []
        self._requested_slot: int | None = None
        self._pv_limit_kw: float | None = None
        self._grid_kw: float | None = None
        self._conditions: object = None
        self.feedback: Feedback | None = None
        batteries = [asset for asset in assets if asset.kind == "battery"]
        if site.feedback and batteries:
            from edge.core.tick import feedback  # a board should not load what it does not use

            self.feedback = feedback.Feedback(site.feedback, batteries[0], tick_s)
            if round(self.feedback.lag_s / tick_s):
                self.expect_lag(self.feedback.lag_s)

    def expect_lag(self, lag_s: float) -> None:
        """For real devices, whose readings are up to `lag_s` apart and which may not do as they are told."""
        lag_s = self.feedback.lag_s if self.feedback else lag_s  # the owner's own figure
        self._alignment = Alignment(lag_s, self.tick_s) if round(lag_s / self.tick_s) else None
        self._shortfalls = Shortfalls(round(lag_s / self.tick_s))

    def observe(self, readings: "Readings") -> None:
        policy = "paused" if self.paused else self.policy if self.clock_trusted else "self"
        tick = self.tick = Tick(readings, self.tick_s / 3600, policy)
        values, assets_kw, all_known = readings.site, 0.0, True
        for asset in self.assets:
            if asset.observe(tick.time_s, readings.assets.get(asset.name, {})):
                self.replan()
            assets_kw += asset.measured_kw or 0.0
            all_known = all_known and asset.measured_kw is not None
        grid_kw, pv_kw = values.get("grid_kw"), values.get("pv_kw")
        tick.pv_kw = values.get("pv_available_kw", pv_kw) or 0.0
        held_back = (
            "pv_available_kw" not in values
            and self._pv_limit_kw is not None
            and tick.pv_kw > 0.9 * self._pv_limit_kw - 0.05
        )
        load_kw = None if grid_kw is None else grid_kw + (pv_kw or 0.0) - assets_kw
        tick.load_kw = self._alignment.load_kw(tick, assets_kw, held_back) if self._alignment else load_kw
        if tick.load_kw is not None:
            tick.surplus_kw = tick.pv_kw - tick.load_kw
        if self.clock_trusted:
            # Without the PV reading, load and PV cannot be told apart; nor can load and an asset that is not heard.
            pv_known = (pv_kw is not None or self.site.pv is None) and not values.get("pv_partial")
            self._averager.add(
                tick.time_s,
                load_kw if all_known and pv_known else None,
                tick.pv_kw if pv_known else None,
                held_back,
                values.get("outdoor_c"),
            )
            self.meters.observe(tick.time_s, values.get("mean_grid_kw", grid_kw), values.get("month_peak_kw"))
        self.set_limits(tick)

    def clock_jumped(self, by_s: int) -> None:
        """Call before the first `observe` at the new time."""
        self.plan = None
        self._averager.abandon()
        for source, cap in list(self.caps.items()):
            if source in ("operator", "signal"):  # these were given as a length of time
                self.caps[source] = Cap(cap.until_s + by_s, cap.import_kw)
        self.replan()

    def set_limits(self, tick: Tick) -> None:
        grid, values = self.site.grid, tick.readings.site
        signalled_kw = values.get("import_cap_kw")
        if signalled_kw is not None and signalled_kw < grid.import_limit_kw:
            self.caps["signal"] = Cap(tick.time_s + _METER_CAP_S, signalled_kw)
        elif signalled_kw is not None:
            self.caps.pop("signal", None)
        import_kw, export_kw, planned = grid.import_limit_kw, grid.export_limit_kw, []
        for source, cap in list(self.caps.items()):
            if not 0 < cap.until_s - tick.time_s <= _LONGEST_CAP_S:
                del self.caps[source]
                continue
            import_kw, export_kw = min(import_kw, cap.import_kw), min(export_kw, cap.export_kw)
            planned += [round(min(cap.import_kw, 1e9), 1)] if cap.planned else []
        if grid.fuse_a:
            fuse_kw = grid.fuse_a * grid.voltage_v / 1000
            import_kw = min(import_kw, fuse_kw * grid.phases)
            if grid.phases == 3 and tick.load_kw is not None:
                tick.phase_room_kw = [fuse_kw - self._phase_base_kw(tick, phase) for phase in range(3)]
        # A cap may ask for export, but never for more than the site's own limits allow.
        tick.import_limit_kw = 0.0 if tick.islanded else max(import_kw, -grid.export_limit_kw)
        tick.export_limit_kw = 0.0 if tick.islanded else max(export_kw, -tick.import_limit_kw)
        if (tick.islanded, planned) != self._conditions:
            self._conditions = (tick.islanded, planned)
            self.replan()

    def _phase_base_kw(self, tick: Tick, phase: int) -> float:
        """What flows on one phase without the assets."""
        current_a = tick.readings.site.get(("grid_l1_a", "grid_l2_a", "grid_l3_a")[phase])
        if current_a is None:
            return -tick.surplus_kw / 3
        metered_kw = current_a * self.site.grid.voltage_v / 1000
        if self._alignment:
            return self._alignment.phase_kw(phase, metered_kw, self.assets)
        return metered_kw - sum((asset.measured_kw or 0.0) * asset.phases[phase] for asset in self.assets)

    def decide(self) -> Commands:
        tick = self._observed()
        self._follow_plan(tick)
        heard = tick.readings.assets
        assets = [_Unsteerable(a) if heard.get(a.name, {}).get("unsteerable") else a for a in self.assets]
        dispatch.dispatch(tick, assets)
        if self.feedback:
            self.feedback.steer(tick)
        self._guard(tick)
        if tick.load_kw is not None:
            pv_kw = tick.pv_kw if self._pv_limit_kw is None else min(tick.pv_kw, self._pv_limit_kw)
            tick.grid_kw = tick.load_kw - pv_kw + sum(order.kw for order in tick.orders)
            dispatch.narrow_bands(tick)
        if self._alignment:
            self._alignment.ordered(tick)
        if self._shortfalls:
            self._shortfalls.record(tick)
        self._grid_kw = tick.grid_kw
        return self._commands(tick)

    def _guard(self, tick: Tick) -> None:
        curtailable, limits_kw = (
            bool(self.site.pv and self.site.pv.curtailable),
            (tick.import_limit_kw, tick.export_limit_kw),
        )
        if self._shortfalls:
            self._shortfalls.tighten(tick)
        guard.protect(tick, curtailable)
        self._pv_limit_kw = self._limit_pv(tick) if curtailable else None
        tick.import_limit_kw, tick.export_limit_kw = limits_kw

    def _commands(self, tick: Tick) -> Commands:
        further = self.feedback.settle(tick) if self.feedback else {}
        setpoints = {}
        for order in tick.orders:
            values = setpoints[order.asset.name] = order.asset.carry_out(tick, order)
            if values and self.feedback and order.asset is self.feedback.battery:
                values.update(further)
            if values and self._shortfalls and order.band:
                values["untaken_kw"] = self._shortfalls.untaken_kw.get(order.asset.name, 0.0)
        return Commands(setpoints, self._pv_limit_kw)

    def _follow_plan(self, tick: Tick) -> None:
        plan = self.plan
        tick.floor_kw, tick.ceiling_kw = -tick.export_limit_kw, tick.import_limit_kw
        if plan and plan.made_s <= tick.time_s < plan.expires_s and self.clock_trusted and not self.paused:
            slot = tick.slot = plan.horizon.slot_at(tick.time_s)
            if plan.sell[slot] < 0:
                tick.floor_kw = max(tick.floor_kw, 0.0)
            if plan.policy == self.policy and plan.solved:
                tick.plan = plan
                tick.ceiling_kw = min(tick.ceiling_kw, self.meters.ceiling_kw(plan))
                if plan.holds_grid:
                    tick.ceiling_kw = min(tick.ceiling_kw, float(plan.grid_kw[slot]))
                    tick.floor_kw = max(tick.floor_kw, tick.ceiling_kw)
                elif plan.buy[slot] < 0 and (plan.sell[slot] <= 0 or plan.grid_kw[slot] > 0):
                    tick.floor_kw = INFINITY  # importing pays, so no PV is wanted
        tick.floor_kw = min(tick.floor_kw, tick.ceiling_kw)

    def _limit_pv(self, tick: Tick) -> "float | None":
        if tick.load_kw is None:
            limit_kw = max(tick.export_limit_kw, 0.0)
            if self._pv_limit_kw is not None and self.site.pv and limit_kw < self.site.pv.peak_kw:
                limit_kw = min(limit_kw, self._pv_limit_kw)
        else:
            floor_kw, plan = tick.floor_kw, tick.plan
            if plan and plan.holds_grid and plan.curtailed_kw[tick.slot] < 0.03:
                floor_kw = -tick.export_limit_kw if plan.sell[tick.slot] >= 0 else min(floor_kw, 0.0)
            limit_kw = dispatch.limit_pv(tick, max(floor_kw, -tick.export_limit_kw))
        return limit_kw if self.site.pv and limit_kw < max(self.site.pv.peak_kw, tick.pv_kw * 1.1) else None

    def _observed(self) -> Tick:
        if self.tick is None:
            raise RuntimeError("nothing has been observed yet")
        return self.tick

    def replan(self) -> None:
        self._requested_slot = None

    def request(self) -> "Request | None":
        """A request for a plan, once a slot and after each event. Ask only when the planner is free to take it."""
        tick = self._observed()
        if self._requested_slot == self.slots.index(tick.time_s) or not self.clock_trusted:
            return None
        request = Request(tick.time_s, self.policy, {asset.name: asset.snapshot() for asset in self.assets})
        request.routine, self._requested_slot = self._requested_slot is not None, self.slots.index(tick.time_s)
        request.finished = self._averager.take()
        request.published, self._published = self._published, []
        request.caps = [cap for cap in self.caps.values() if cap.planned]
        self.meters.report(request)
        request.islanded, request.grid_kw = tick.islanded, self._grid_kw
        return request

    def adopt(self, plan: "Plan | None") -> None:
        self.plan = plan or self.plan

    def publish(self, series: str, intervals: "Intervals") -> None:
        """Pass on prices or weather from outside."""
        self._published.append((series, intervals))
        self.replan()

    def command(self, target: "str | None", key: str, value: "Any", time_s: int) -> None:
        """A user's wish for one asset, or for the site when `target` is None. Raises ValueError with the cause."""
        if target is not None:
            named = [asset for asset in self.assets if asset.name == target]
            if not named:
                raise ValueError(f"nothing is named {target}")
            named[0].command(key, value, time_s)
        elif key == "paused":
            if not isinstance(value, bool):
                raise ValueError("paused must be true or false")
            self.paused = value
        elif key == "import_cap":
            self._cap_import(value, time_s)
        else:
            raise ValueError(f"the site has no setting {key}")
        self.commands_taken += 1
        self.replan()

    def _cap_import(self, value: "Any", time_s: int) -> None:
        if value is None:
            self.caps.pop("operator", None)
            return
        if not isinstance(value, dict):
            raise ValueError("import_cap must have kw and minutes, or be null")
        minutes = number_within(value.get("minutes"), 0, _LONGEST_CAP_S / 60, "minutes")
        self.caps["operator"] = Cap(time_s + round(minutes * 60), number_within(value.get("kw"), 0, 1e6, "kw"))

    def save(self) -> "Values":
        cap = self.caps.get("operator")
        return dict(
            self.meters.save(),
            paused=self.paused,
            import_cap=[cap.until_s, cap.import_kw] if cap else None,
            assets={asset.kind + ":" + asset.name: asset.save() for asset in self.assets},
        )

    def restore(self, saved: "Values") -> None:
        self.paused = saved["paused"]
        if saved["import_cap"]:
            self.caps["operator"] = Cap(saved["import_cap"][0], saved["import_cap"][1])
        self.meters.restore(saved)
        for asset in self.assets:
            if asset.kind + ":" + asset.name in saved["assets"]:
                asset.restore(saved["assets"][asset.kind + ":" + asset.name])
