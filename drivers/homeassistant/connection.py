"""Home Assistant's WebSocket API, for one thread at a time."""

import contextlib
import http.client
import json
import logging
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from drivers.device import DeviceError, NoLink, Unreachable
from drivers.errors import RunError

if TYPE_CHECKING:
    import ssl

Document = dict[str, Any]

PATIENCE_S = 5.0
MAX_MESSAGE_BYTES = 64 << 20
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 300.0, 21_600.0  # Home Assistant may ban an address after a few failed logins
_SILENT = logging.Logger("websockets", logging.CRITICAL + 1)  # its debug lines would quote the token


class Refused(DeviceError):
    """Home Assistant answered a command with an error."""


class Server:
    """Where Home Assistant is. `token` is asked at each login, so a new one needs no restart."""

    def __init__(self, url: str, token: Callable[[], str], ca_file: Path | None = None) -> None:
        self.url, self._token, self._ca_file = url.rstrip("/"), token, ca_file
        self._used = self._refused = self._refusal = ""
        self._refused_s = self._pause_s = 0.0

    def token(self) -> str:
        self._used = self._token()
        if self._used == self._refused and time.monotonic() < self._refused_s + self._pause_s:
            raise NoLink(self._refusal)
        return self._used

    def refused(self, remedy: str = "make a long-lived one in your profile there") -> NoLink:
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S) if self._used == self._refused else _FIRST_PAUSE_S
        self._refused, self._refused_s = self._used, time.monotonic()
        self._refusal = f"Home Assistant at {self.url} refused the token; {remedy}"
        return NoLink(self._refusal)

    def says(self, cause: object) -> str:
        """One short line, without the token, even if the other end echoes it."""
        text = str(getattr(cause, "strerror", None) or cause) or type(cause).__name__
        text = text.replace(self._used, "***") if self._used else text
        return f"Home Assistant at {self.url}: {' '.join(text.split()):.300}"

    def tls(self) -> "ssl.SSLContext | None":
        import ssl

        try:
            return ssl.create_default_context(cafile=self._ca_file) if self.url.startswith("https") else None
        except OSError as error:
            raise NoLink(f"{self._ca_file}: {error.strerror}") from None

    def dial(self, patience_s: float) -> socket.socket:
        place = urlsplit(self.url)
        link = socket.create_connection(
            (place.hostname, place.port or (443 if place.scheme == "https" else 80)), patience_s
        )
        link.settimeout(None)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        return link

    def set_states(self, states: dict[str, Document]) -> None:
        """Only the HTTP API can set the state of an entity that no integration owns."""
        place, token = urlsplit(self.url), self.token()
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        try:
            tls = self.tls()
            link = (
                http.client.HTTPSConnection(place.netloc, timeout=PATIENCE_S, context=tls)
                if tls
                else http.client.HTTPConnection(place.netloc, timeout=PATIENCE_S)
            )
            with contextlib.closing(link):
                for entity, state in states.items():
                    link.request("POST", f"{place.path}/api/states/{entity}", json.dumps(state).encode(), headers)
                    response = link.getresponse()
                    response.read(1 << 20)
                    if response.status == 401:
                        raise self.refused("only an administrator's may add sensors")
                    if response.status not in (200, 201):
                        raise Refused(self.says(f"setting {entity} gave status {response.status}"))
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(self.says(error)) from None


class Connection:
    """Logs in at once. Raises Unreachable, after which it is closed for good, or Refused."""

    def __init__(self, server: Server, patience_s: float = PATIENCE_S) -> None:
        try:
            from websockets.exceptions import WebSocketException
            from websockets.sync.client import connect
        except ImportError:
            raise NoLink("Home Assistant needs the websockets library: install gridling[all]") from None
        self.server, self.patience_s, self.closed = server, patience_s, False
        self._faults = (OSError, EOFError, WebSocketException, ValueError, RecursionError)
        self._last_id = 0
        self._answers: dict[int, Document] = {}
        self._listeners: dict[int, Callable[[Document], None]] = {}
        self._held, token = contextlib.ExitStack(), server.token()
        tls = server.tls()
        try:
            link = connect(
                f"ws{server.url.removeprefix('http')}/api/websocket",
                sock=self._held.enter_context(server.dial(patience_s)),  # so no redirect can lead the token elsewhere
                ssl=tls,
                compression=None,
                open_timeout=patience_s,
                ping_interval=None,
                close_timeout=0.5,
                max_size=MAX_MESSAGE_BYTES,
                max_queue=256,
                logger=_SILENT,
            )
            self._socket = self._held.enter_context(link)
        except self._faults as error:
            self._held.close()
            raise NoLink(server.says(error)) from None
        self.version = self._log_in(token)

    def _log_in(self, token: str) -> str:
        if (self._receive(self.patience_s) or {}).get("type") != "auth_required":
            raise self.lost("it did not ask for a login; is this Home Assistant's address?")
        self._send({"type": "auth", "access_token": token})
        verdict = self._receive(self.patience_s) or {}
        if verdict.get("type") == "auth_invalid":
            self.close()
            raise self.server.refused()
        if verdict.get("type") != "auth_ok":
            raise self.lost("no answer to the login")
        return f"{verdict.get('ha_version', '')!s:.20}"

    def ask(self, command: str, **fields: Any) -> Any:
        return self._awaited(self.begin(command, **fields))

    def subscribe(self, listener: Callable[[Document], None], command: str, **fields: Any) -> None:
        """Events reach `listener` while this connection waits for some answer."""
        self._listeners[self._last_id + 1] = listener
        self.ask(command, **fields)

    def act(self, action: str, data: Document, **fields: Any) -> int:
        domain, _, service = action.partition(".")
        return self.begin("call_service", domain=domain, service=service, service_data=data, **fields)

    def response_of(self, action: str, data: Document) -> Any:
        return self._awaited(self.act(action, data, return_response=True))["response"]

    def begin(self, command: str, **fields: Any) -> int:
        self._last_id += 1
        self._send({"id": self._last_id, "type": command, **fields})
        return self._last_id

    def outcome(self, number: int, patience_s: float) -> Document | None:
        """The answer to what was begun, or None if it has not come yet."""
        deadline_s = time.monotonic() + patience_s
        while number not in self._answers:
            left_s = deadline_s - time.monotonic()
            if left_s < -self.patience_s or (message := self._receive(max(left_s, 0.0))) is None:
                return None
            self._take(message)
        answer = self._answers.pop(number)
        if answer.get("success") is False:
            error = answer.get("error")
            raise Refused(self.server.says(error.get("message", "refused") if isinstance(error, dict) else "refused"))
        return answer

    def _take(self, message: Document) -> None:
        try:
            if message["type"] != "event":
                self._answers[message["id"]] = message
            elif listener := self._listeners.get(message["id"]):
                listener(message["event"])
        except (LookupError, TypeError, AttributeError):
            raise self.lost("a message makes no sense") from None

    def _awaited(self, number: int) -> Any:
        if (answer := self.outcome(number, self.patience_s)) is None:
            raise self.lost(f"no answer in {self.patience_s:g} s")
        return answer.get("result")

    def _send(self, message: Document) -> None:
        try:
            self._socket.send(json.dumps(message))
        except self._faults:
            raise self.lost("the connection was lost") from None

    def _receive(self, patience_s: float) -> Document | None:
        try:
            message = json.loads(self._socket.recv(patience_s))
        except TimeoutError:
            return None
        except self._faults:
            raise self.lost("the connection was lost") from None
        if not isinstance(message, dict):
            raise self.lost("a message makes no sense")
        return message

    def lost(self, cause: str) -> RunError:
        self.close()
        return Unreachable(self.server.says(cause))

    def close(self) -> None:
        self.closed = True
        self._held.close()
