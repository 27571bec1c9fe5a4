"""Where chargers connect: a WebSocket server that knows each by the last part of its path."""

import base64
import contextlib
import errno
import hmac
import ipaddress
import logging
import socket
import ssl
import struct
import threading
import time
from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.sync.server import Server, ServerConnection, serve
from websockets.typing import Subprotocol

from drivers.device import Clock, NoLink
from drivers.errors import InputError
from drivers.ocpp.payloads import text
from drivers.ocpp.station import DIALECTS, Station

log = logging.getLogger(__name__)
_quiet = logging.Logger("websockets", logging.CRITICAL)  # its lines can hold headers, and so the password

MAX_MESSAGE_BYTES = 1 << 16
SPARE_CONNECTIONS = 16
_SEND_PATIENCE = struct.pack("ll", 2, 0)  # seconds and microseconds
_COMPLAIN_EVERY_S = 60.0


class Address(NamedTuple):
    host: str
    port: int
    cert_file: Path | None = None
    key_file: Path | None = None


class Central:
    """The stations of one site. Emulators in memory connect to them directly."""

    def __init__(self, wall: Clock = time.time) -> None:
        self.wall = wall
        self.stations: dict[str, Station] = {}

    def join(self, station_id: str, station: Station) -> Station:
        """The connectors of one charger share the station of the first."""
        return self.stations.setdefault(station_id, station)

    def listen(self) -> None:
        """Cheap to repeat."""

    def advice(self, station_id: str) -> str:
        return "the charger has not connected"

    def flush(self, station: Station) -> None:
        """Wait a little for limits that are on their way."""

    def leave(self, station_id: str) -> None:
        self.stations.pop(station_id, None)

    def close(self) -> None:
        for station_id in list(self.stations):
            self.leave(station_id)


class WebSocketCentral(Central):
    def __init__(self, address: Address) -> None:
        super().__init__()
        self._address, self._tls = address, _tls(address)
        self._lock = threading.Lock()
        self._server: Server | None = None
        self._connections: dict[str, ServerConnection] = {}
        self._complaint, self._complained_s = "", -_COMPLAIN_EVERY_S

    def listen(self) -> None:
        with self._lock:
            if self._server is None:
                self._server = self._open()
                threading.Thread(target=_serve, args=(self._server,), name="ocpp", daemon=True).start()

    def advice(self, station_id: str) -> str:
        host, port = self._address[:2]
        host = "THIS-COMPUTER" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        url = f"ws{'s' * bool(self._tls)}://{host}:{port}/{station_id}"
        return f"no charger is connected to {url}" + (f"; {self._complaint}" if self._complaint else "")

    def flush(self, station: Station) -> None:
        deadline_s = time.monotonic() + 6
        with station.lock:
            while station.send and time.monotonic() < deadline_s:
                station.pump()
                if all(it.settled or it.refusal for it in station.connectors.values()):
                    break
                station.lock.wait(0.1)

    def leave(self, station_id: str) -> None:
        with self._lock:
            super().leave(station_id)
            connection = self._connections.pop(station_id, None)
            if self._server and not self.stations:
                self._server.shutdown()
                self._server = None
        if connection:
            connection.close(1001)

    def _open(self) -> Server:
        host, port = self._address[:2]
        try:
            listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            cause = "it is in use, perhaps by a running gridling" if error.errno == errno.EADDRINUSE else error.strerror
            raise NoLink(f"cannot listen for chargers on {host}:{port}: {cause}") from None
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, _SEND_PATIENCE)  # connections inherit it
        server = serve(
            self._converse,
            sock=listener,
            ssl=self._tls,
            process_request=self._admit,
            select_subprotocol=_choose,
            compression=None,
            server_header=None,
            ping_interval=10,
            close_timeout=1,
            max_size=MAX_MESSAGE_BYTES,
            logger=_quiet,
        )
        places, handle = threading.Semaphore(2 * len(self.stations) + SPARE_CONNECTIONS), server.handler

        def handle_if_room(client: socket.socket, address: Any) -> None:
            if not places.acquire(blocking=False):
                return client.close()
            try:
                return handle(client, address)
            finally:
                places.release()

        server.handler = handle_if_room
        return server

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        station_id = _station_id(request)
        station = self.stations.get(station_id)
        offered = ",".join(request.headers.get_all("Sec-WebSocket-Protocol"))
        if station is None:
            status, cause = HTTPStatus.NOT_FOUND, f"a charger called in as {text(station_id)[:48]!r}, which is unknown"
        elif station.password and not _proves(request, station_id, station.password):
            status, cause = HTTPStatus.UNAUTHORIZED, f"{station_id} gave a wrong password, or none"
        elif not station.password and not all(map(_is_local, request.headers.get_all("Origin"))):
            status, cause = HTTPStatus.FORBIDDEN, f"a web page posed as {station_id}"
        elif offered and DIALECTS.keys().isdisjoint(name.strip() for name in offered.split(",")):
            status, cause = HTTPStatus.BAD_REQUEST, f"{station_id} speaks neither OCPP 1.6J nor 2.0.1"
        else:
            self._complaint = ""
            return None
        self._complaint = cause
        if time.monotonic() - self._complained_s >= _COMPLAIN_EVERY_S:
            self._complained_s = time.monotonic()
            log.warning("ocpp: %s", cause)
        response = connection.respond(status, f"{status.phrase}\n")
        if status is HTTPStatus.UNAUTHORIZED:
            response.headers["WWW-Authenticate"] = 'Basic realm="gridling"'
        return response

    def _converse(self, connection: ServerConnection) -> None:
        station_id = _station_id(connection.request) if connection.request else ""

        def send(message: str) -> None:
            with contextlib.suppress(ConnectionClosed):
                connection.send(message)

        with self._lock:
            if (station := self.stations.get(station_id)) is None:
                return
            earlier, self._connections[station_id] = self._connections.get(station_id), connection
            station.connect(send, connection.subprotocol or "ocpp1.6")
        try:
            if earlier:
                earlier.close(1001)
            for message in connection:
                station.receive(send, message)
        except ConnectionClosed:
            pass
        except Exception:
            log.exception("ocpp: dropped the connection of %s", station_id)
        finally:
            station.disconnect(send)


def _serve(server: Server) -> None:
    with contextlib.suppress(ValueError, OSError):  # it was shut down before this thread began
        server.serve_forever()


def _choose(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    return next((name for name in offered if name in DIALECTS), None)


def _station_id(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _proves(request: Request, station_id: str, password: str) -> bool:
    scheme, _, given = "".join(request.headers.get_all("Authorization")).partition(" ")
    keys = [password.encode()]
    with contextlib.suppress(ValueError):  # a 1.6 charger may send the bytes that its key spells in hex
        keys.append(bytes.fromhex(password))
    proofs = [base64.b64encode(station_id.encode() + b":" + key) for key in keys]
    offered = given.strip().encode(errors="replace")
    return scheme.lower() == "basic" and any(hmac.compare_digest(offered, proof) for proof in proofs)


def _is_local(origin: str) -> bool:
    """Any web page can reach loopback through its visitor's browser, but cannot hide where it came from."""
    try:
        name = urlsplit(origin).hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def _tls(address: Address) -> ssl.SSLContext | None:
    if address.cert_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(address.cert_file, address.key_file, password="")
    except OSError as error:
        cause = "not a certificate with its unencrypted key" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"{address.cert_file}: {cause}; check cert_file and key_file in [ocpp]") from None
    return context
