"""How optional parts attach to a running controller. One that is switched off is never even imported."""

import importlib
import logging
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from drivers.errors import InputError, RunError
from edge.core.controller import Controller
from edge.core.plan.handover import Plan, Request
from edge.site import Site

if TYPE_CHECKING:
    from edge.core.bill.saving import Booking
    from edge.core.plan.planner import Planner

log = logging.getLogger(__name__)
T = TypeVar("T")

# A table of the site file, and the module whose `service(host)` it switches on.
_MODULES = {
    "feed": "edge.services.feeds",
    "community": "edge.services.neighbours",
    "restoration": "edge.services.restoration",
    "web": "edge.services.page",
    "home_assistant": "edge.services.homeassistant",
}


class Host(Protocol):
    """The running controller, as a service sees it from any thread but the tick's."""

    site: Site
    read_only: bool

    def now_s(self) -> float:
        """UTC, by the controller's clock."""

    def call(self, work: Callable[[Controller], T]) -> T:
        """Run quick `work` between two ticks and wait for its result or exception. RunError if the loop is stuck."""

    def think(self, work: "Callable[[Planner], T]") -> T:
        """Run `work` on the planner's thread, between plans, and wait likewise."""

    def health(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By group ("controller", "devices", or a service's table), then by name: `ok`, `detail` and any counts."""

    def saving(self) -> dict[str, float]:
        """What has been saved against self-consumption: `today`, `month` and `total`."""


class Service:
    def start(self) -> None:
        """Must not block for long. An error here stops the service alone."""

    def stop(self) -> None:
        pass

    def health(self) -> dict[str, dict[str, Any]]:
        return {}

    def note(self, controller: Controller, booking: "Booking | None") -> None:
        """Look at the tick that has just ended. It runs on the tick's thread, and must be quick."""

    def amend(self, request: Request) -> None:
        """Add to a request what its plan should know. It runs on the planner's thread."""

    def planning(self) -> "Callable[[Planner, Request], Plan | None] | None":
        """A replacement for `Planner.plan`. It runs on the planner's thread and may take its time."""
        return None


class _Failed(Service):
    def __init__(self, table: str, error: Exception) -> None:
        expected = isinstance(error, InputError | RunError | OSError)
        log.error("[%s] did not start: %s", table, error, exc_info=not expected)
        self._health = {table: {"ok": False, "detail": f"did not start: {error}"}}

    def health(self) -> dict[str, dict[str, Any]]:
        return self._health


def services_for(host: Host, prepared: Mapping[str, Service] = {}) -> dict[str, Service]:
    services: dict[str, Service] = {}
    for table, module in _MODULES.items():
        if table in prepared:
            services[table] = prepared[table]
        elif getattr(host.site, table, None):
            try:
                services[table] = importlib.import_module(module).service(host)
            except Exception as error:
                services[table] = _Failed(table, error)
    return services


class Services:
    """Those that a site switches on. Whatever one of them does wrong, the others and the loop carry on."""

    def __init__(self) -> None:
        self._running: dict[str, Service] = {}
        self._prepared: dict[str, Service] = {}
        self._noted_badly: set[str] = set()

    def prepare(self, host: Host, community: Service | None = None) -> None:
        """Before the first tick. A home that could not keep to its share of a limit must not run, so this raises."""
        if host.site.community and not self._prepared:
            self._prepared["community"] = community or importlib.import_module(_MODULES["community"]).service(host)

    def start(self, host: Host) -> None:
        for table, service in services_for(host, self._prepared).items():
            try:
                service.start()
            except Exception as error:
                service = _Failed(table, error)
            self._running = self._running | {table: service}  # a new dict, as other threads read it

    def note(self, controller: Controller, booking: "Booking | None") -> None:
        for table, service in self._running.items():
            try:
                service.note(controller, booking)
            except Exception:
                if table not in self._noted_badly:
                    log.exception("[%s] could not take note of a tick", table)
                self._noted_badly.add(table)

    def planning(self) -> "Callable[[Planner, Request], Plan | None]":
        """Every service may amend a request, and one may plan for it."""
        services = list(self._running.values())
        replacement = next(filter(None, (service.planning() for service in services)), None)

        def plan(planner: "Planner", request: Request) -> Plan | None:
            for service in services:
                service.amend(request)
            return replacement(planner, request) if replacement else planner.plan(request)

        return plan

    def health(self) -> dict[str, dict[str, dict[str, Any]]]:
        groups = {}
        for table, service in self._running.items():
            try:
                groups[table] = service.health()
            except Exception as error:
                groups[table] = {table: {"ok": False, "detail": repr(error)}}
        return {table: parts for table, parts in groups.items() if parts}

    def stop(self) -> None:
        running, self._running = self._running, {}
        for table, service in reversed(running.items()):
            try:
                service.stop()
            except Exception:
                log.exception("[%s] did not stop cleanly", table)
