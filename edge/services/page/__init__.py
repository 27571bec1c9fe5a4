"""The local page and its API."""

import logging
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError, RunError
from edge.core.controller import Controller
from edge.services import Host, Service
from edge.services.page.routes import Routes
from edge.services.page.server import Server
from edge.site.web import Web, checked_token

if TYPE_CHECKING:
    from edge.core.bill.saving import Booking
    from edge.services.history import History

log = logging.getLogger(__name__)


class Page(Service):
    def __init__(self, host: Host, table: Web) -> None:
        self._history: History | None = None
        if table.history_days:
            from edge.services import history

            self._history = history.History(host, table.history_days)
        self._routes = Routes(host, _token(table), table.ingress_from, self._history)
        try:
            self._server = Server(table.host, table.port, self._routes.answer)
        except OSError as error:
            raise RunError(f"cannot listen on {table.host}, port {table.port}: {error.strerror}") from None
        name = f"[{table.host}]" if ":" in table.host else table.host
        self.url = f"http://{name}:{self._server.port}"

    def start(self) -> None:
        if self._history:
            self._history.start()
        self._routes.worker.start()
        self._server.start()
        log.info("the page is at %s", self.url)

    def stop(self) -> None:
        self._server.stop()
        self._routes.worker.close()
        if self._history:
            self._history.stop()

    def note(self, controller: Controller, booking: "Booking | None") -> None:
        if self._history:
            self._history.note(controller, booking)

    def health(self) -> dict[str, dict[str, Any]]:
        return {"page": {"ok": True, "detail": self.url}} | (self._history.health() if self._history else {})


def _token(table: Web) -> str | None:
    if table.token_file is None:
        return table.token
    from drivers.text import read_secret

    try:
        return checked_token(read_secret(table.token_file))
    except ValueError as error:
        raise InputError(f"{table.token_file}: the token {error}") from None


def service(host: Host) -> Page:
    return Page(host, host.site.web or Web())
