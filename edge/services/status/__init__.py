"""What the page, the API, Prometheus and Home Assistant are told, and the one way in which they steer.

Only a quick copy is made between ticks. Words and rounding are left to the asking thread.
"""

import logging
import math
import threading
import time
from typing import Any, NamedTuple

from drivers.errors import RunError
from edge.core.assets.asset import Asset
from edge.core.assets.battery.battery import Battery
from edge.core.controller import Controller
from edge.core.plan.handover import Plan
from edge.core.tick.state import Tick
from edge.services import Host
from edge.services.status import reasons
from edge.site import ASSET_TABLES, Site

log = logging.getLogger(__name__)

Document = dict[str, Any]

_REUSE_S = 0.2  # however many clients ask, the loop is disturbed no more often
_EXPLAINED_SLOTS = 500  # each reason looks a day ahead, which adds up on a very fine horizon
_SITE_FILE_FACTS = {"battery": ("min_soc", "max_soc"), "ev": ("capacity_kwh", "charge_kw")}


class ReadOnlyError(Exception):
    pass


class _Copy(NamedTuple):
    tick: Tick | None  # never changed once it has ended
    plan: Plan | None
    paused: bool
    clock_trusted: bool
    assets: list[Document]
    import_cap: Document | None
    away_until_s: int | None


class Reporter:
    """For any thread but the tick's. Callers must leave its documents as they are."""

    def __init__(self, host: Host) -> None:
        self._host, self._lock = host, threading.Lock()
        self._tables = {table.name: table for kind in ASSET_TABLES for table in getattr(host.site, kind)}
        self._answer: Document | RunError = {}
        self._good_until_s = -math.inf
        self._plan: Plan | None = None
        self._plan_number = 0
        self._plan_document: Document | None = None

    def status(self) -> Document:
        """Raises RunError if the loop does not answer."""
        with self._lock:
            if time.monotonic() >= self._good_until_s:
                try:
                    self._answer = self._described(self._host.call(_copied))
                except RunError as error:
                    self._answer = error
                self._good_until_s = time.monotonic() + _REUSE_S
            if isinstance(self._answer, RunError):
                raise self._answer
            return self._answer

    def plan(self) -> Document:
        """The plan that `status` names, slot by slot."""
        self.status()
        with self._lock:
            if self._plan_document is None:
                plan, site, names = self._plan, self._host.site, list(self._tables)
                slots = [_slot(plan, site, names, slot) for slot in range(plan.horizon.size)] if plan else []
                self._plan_document = plain({"plan": self._plan_summary(), "slots": slots})
            return self._plan_document

    def command(self, target: str | None, key: str, value: Any) -> None:
        """Raises ValueError with the cause, ReadOnlyError, or RunError if the loop does not answer."""
        host = self._host
        if host.read_only:
            raise ReadOnlyError("this controller runs with --read-only, and takes no commands")
        host.call(lambda controller: controller.command(target, key, value, int(host.now_s())))
        log.info("set %s of %s to %.80r", key, target or "the site", value)
        with self._lock:
            self._good_until_s = -math.inf

    def _described(self, copy: _Copy) -> Document:
        if copy.plan is not self._plan:
            self._plan, self._plan_number, self._plan_document = copy.plan, self._plan_number + 1, None
        host, tick, state = self._host, copy.tick, state_of(copy.tick, copy.paused, copy.clock_trusted)
        site, now_s = host.site, int(host.now_s())
        assets = {asset["name"]: asset for asset in copy.assets}
        steered = state in ("planned", "outage")
        why = {name: reasons.of_asset(assets[name], tick) if tick and steered else "" for name in self._tables}
        wished = {
            name: it["reason"] for name, it in assets.items() if it["kind"] in ("battery", "ev") and "reason" in it
        }
        document = {
            "site": site.site.name,
            "timezone": site.site.timezone,
            "currency": site.site.currency,
            "time_s": now_s,
            "read_only": host.read_only,
            "paused": copy.paused,
            "state": state,
            "reason": reasons.of_site(state, tick, why, wished),
            **_flows(copy),
            "pv_peak_kw": site.pv.peak_kw if site.pv else None,
            "import_limit_kw": tick.limits.import_kw if tick else site.grid.import_limit_kw,
            "export_limit_kw": tick.limits.export_kw if tick else site.grid.export_limit_kw,
            "import_cap": copy.import_cap,
            "away_until_s": copy.away_until_s,
            **_prices(copy.plan, now_s),
            "saving": host.saving(),
            "assets": [_asset(assets[name], table, why[name]) for name, table in self._tables.items()],
            "plan": self._plan_summary(),
            "health": host.health(),
        }
        return plain(document)

    def _plan_summary(self) -> Document | None:
        plan = self._plan
        if plan is None:
            return None
        return {
            "number": self._plan_number,
            "made_s": plan.renewed_s,
            "expires_s": plan.expires_s,
            "prices_known_until_s": plan.prices_known_until_s,
            "solved": plan.solved,
            "cost": plan.cost(),
        }


def _copied(controller: Controller) -> _Copy:
    cap = controller.caps.get("operator")
    return _Copy(
        controller.tick,
        controller.plan,
        controller.paused,
        controller.clock_trusted,
        [_copied_asset(controller, asset) for asset in controller.assets],
        {"kw": cap.import_kw, "until_s": cap.until_s} if cap else None,
        (controller.wishes and controller.wishes.away_until_s) or None,
    )


def _copied_asset(controller: Controller, asset: Asset) -> Document:
    copy = {"name": asset.name, "kind": asset.kind, **asset.status()}
    if learnt := controller.learning.status(asset.name, controller.tick):
        copy["learnt"] = learnt
    if isinstance(asset, Battery):
        wish, tick = asset.wish, controller.tick
        copy["capacity_kwh"], copy["wish"] = asset.capacity_kwh, wish and wish.status()
        if wish and wish.overrules and tick and any(order.asset is asset and order.band for order in tick.orders):
            copy["reason"] = wish.reason(controller.calendar, asset.soc)
    share: Any = controller.caps.get("community")
    if share and controller.tick and asset.kind == "ev":
        from edge.services.status.turns import of_car  # a home on its own should not load it

        copy |= of_car(controller.tick, share, asset)
    return copy


def state_of(tick: Tick | None, paused: bool, clock_trusted: bool) -> str:
    if paused:
        return "paused"
    if tick is None:
        return "starting"
    if tick.estimate.load_kw is None:
        return "no_meter"
    if tick.estimate.islanded:
        return "outage"
    if not clock_trusted:
        return "no_clock"
    if tick.plan:
        return "planned"
    return "self_consumption" if tick.policy == "self" else "no_plan"


def _flows(copy: _Copy) -> Document:
    if copy.tick is None:
        return dict.fromkeys(("grid_kw", "pv_kw", "sun_kw", "load_kw"))
    site, estimate = copy.tick.readings.site, copy.tick.estimate
    load_kw = estimate.load_kw if estimate.pv_known and estimate.assets_known else None
    return {
        "grid_kw": site.grid_kw,
        "pv_kw": site.pv_kw,
        "sun_kw": estimate.sun_kw if estimate.held_back else site.pv_kw,
        # For a moment, readings of different ages may make it negative.
        "load_kw": load_kw if load_kw is None or estimate.doubt else max(load_kw, 0.0),
    }


def _prices(plan: Plan | None, now_s: int) -> Document:
    if plan is None or now_s >= plan.horizon.edges_s[-1]:
        return {"buy": None, "sell": None}
    slot = plan.horizon.slot_at(now_s)
    return {"buy": plan.buy[slot], "sell": plan.sell[slot]}


def _asset(asset: Document, table: object, planned_reason: str) -> Document:
    facts = {key: getattr(table, key) for key in _SITE_FILE_FACTS.get(asset["kind"], ())}
    return asset | facts | {"reason": asset.get("reason") or planned_reason}


def _slot(plan: Plan, site: Site, names: list[str], slot: int) -> Document:
    schedules: dict[str, Any] = plan.schedules
    return {
        "start_s": plan.horizon.edges_s[slot],
        "end_s": plan.horizon.edges_s[slot + 1],
        "buy": plan.buy[slot],
        "sell": plan.sell[slot],
        "load_kw": plan.load_kw[slot],
        "pv_kw": plan.pv_kw[slot],
        "curtailed_kw": plan.curtailed_kw[slot],
        "grid_kw": plan.grid_kw[slot],
        "assets_kw": {name: schedule.kw[slot] for name, schedule in schedules.items()},
        "stored_kwh": {b.name: schedules[b.name].stored_kwh[slot] for b in site.battery if b.name in schedules},
        "reason": reasons.of_slot(plan, slot, names) if plan.solved and slot < _EXPLAINED_SLOTS else "",
    }


def plain(value: Any) -> Any:
    """As strict JSON has it: no numpy types, no NaN or infinity, and no digits that are only noise."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return round(value, 5) + 0.0 if math.isfinite(value) else None
    return value
