"""What each path answers."""

import json
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.errors import RunError
from edge.runtime.workers import Worker
from edge.services import Host
from edge.services.page import access, metrics
from edge.services.page.messages import RefusedError, Request, Response, as_json
from edge.services.status import ReadOnlyError, Reporter, plain

if TYPE_CHECKING:
    from edge.services.history import History
    from edge.services.history.views import Views

_HISTORY = "/api/history/"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_VITAL_GROUPS = ("controller", "devices")


class Routes:
    """What needs the loop goes to `worker`, so that the page's files and /health are served even while it is stuck."""

    def __init__(
        self, host: Host, token: str | None, ingress_from: str | None = None, history: "History | None" = None
    ) -> None:
        self._ingress_from, self._history = ingress_from, history
        self._host, self._token, self._reporter = host, token, Reporter(host)
        self.worker = Worker("page's answers")
        self._files = {
            "/" + path.name.removesuffix("index.html"): Response(200, f"{kind}; charset=utf-8", path.read_bytes())
            for path in Path(__file__).with_name("static").iterdir()
            if (kind := _TYPES.get(path.suffix))
        }
        self._views: dict[str, Callable[[], Response]] = {
            "/api/status": lambda: as_json(self._reporter.status()),
            "/api/plan": lambda: as_json(self._reporter.plan()),
            "/metrics": lambda: Response(200, metrics.CONTENT_TYPE, metrics.text(self._reporter.status()).encode()),
        }

    def answer(self, request: Request) -> Response | Future[Response]:
        path = request.path
        if request.peer == self._ingress_from:  # Home Assistant has checked the login, and shows the page in a frame
            request = access.as_forwarded(request)
            if path == "/" and request.method == "GET":
                return self._files[path]._replace(framed_by="'self'")
        elif self._token is None:
            access.require_local_name(request)
        elif path not in self._files:  # they hold nothing about the site, and are what asks for the token
            access.require_token(request, self._token)
        if path == "/api/command":
            _require_method(request, "POST")
            access.require_own_origin(request)
            target, key, value = _command_in(request.body)
            return self._later(lambda: self._command(target, key, value))
        if path.startswith(_HISTORY):
            _require_method(request, "GET", "HEAD")
            if self._history is None:
                raise RefusedError(404, "no history is kept, since web.history_days is 0")
            return self._history.view(lambda views: _past(views, path.removeprefix(_HISTORY)))
        if path not in (*self._files, *self._views, "/health"):
            raise RefusedError(404, "no such path; try /, /api/status, /api/plan, /api/command, /health or /metrics")
        _require_method(request, "GET", "HEAD")
        if path in self._views:
            return self._later(self._views[path])
        return self._files.get(path) or self._health()

    def _later(self, work: Callable[[], Response]) -> Future[Response]:
        def attempt() -> Response:
            try:
                return work()
            except RunError as error:
                raise RefusedError(503, str(error)) from None

        return self.worker.submit(attempt)

    def _command(self, target: str | None, key: str, value: Any) -> Response:
        try:
            self._reporter.command(target, key, value)
        except ReadOnlyError as error:
            raise RefusedError(403, str(error)) from None
        except ValueError as error:
            raise RefusedError(400, str(error)) from None
        return as_json(self._reporter.status())

    def _health(self) -> Response:
        groups = plain(self._host.health())
        ailing = {group for group, parts in groups.items() if not all(part["ok"] for part in parts.values())}
        return as_json({"ok": not ailing, "health": groups}, 200 if ailing.isdisjoint(_VITAL_GROUPS) else 503)


def _past(views: "Views", name: str) -> Response:
    span, _, file = name.partition("/")
    files = {"series.csv": views.series_csv, "sessions.csv": views.sessions_csv}
    if file and file not in files:
        raise RefusedError(404, "no such file; try series.csv or sessions.csv")
    try:
        return (
            Response(200, "text/csv; charset=utf-8", files[file](span))
            if file
            else as_json(plain(views.document(span)))
        )
    except ValueError as error:
        raise RefusedError(400, str(error)) from None


def _require_method(request: Request, *allowed: str) -> None:
    if request.method not in allowed:
        raise RefusedError(405, f"{request.path} takes {allowed[0]}", f"Allow: {', '.join(allowed)}")


def _command_in(body: bytes) -> tuple[str | None, str, Any]:
    try:
        command = json.loads(body)
    except (ValueError, RecursionError):
        raise RefusedError(400, "the body is not JSON") from None
    if not isinstance(command, dict) or command.keys() - {"target"} != {"key", "value"}:
        raise RefusedError(400, "send an object with key, value and, unless it is for the whole site, target")
    if not isinstance(command["key"], str) or not isinstance(command.get("target"), str | None):
        raise RefusedError(400, "key and target must be text")
    return command.get("target"), command["key"], command["value"]
