"""One thread that waits on no client, so a slow one costs a socket and a few kilobytes and holds up nobody.

The standard library's server spends a thread on each connection, and has no limit on how long one may take.
"""

import contextlib
import logging
import selectors
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from edge.services.page.messages import RefusedError, Request, Response, as_json, parsed

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
LIFETIME_S = 30.0  # of a connection, however busy it keeps
_CHUNK_BYTES = 8192
_MAX_RECEIVED_BYTES = 8 << 20

Answer = Callable[[Request], "Response | Future[Response]"]


class _Client:
    """It is read, then waits for `pending`, is written `unsent`, and last is drained until it hangs up."""

    def __init__(self, stream: socket.socket, peer: str) -> None:
        self.stream, self.peer, self.deadline_s = stream, peer, time.monotonic() + LIFETIME_S
        self.received, self.received_bytes = b"", 0
        self.wants_body, self.answered = True, False
        self.pending: Future[Response] | None = None
        self.unsent = memoryview(b"")


class Server:
    """`answer` must be quick. For slow work it returns a future, which is cancelled if the client's time runs out."""

    def __init__(self, host: str, port: int, answer: Answer) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
        self.port: int = self._listener.getsockname()[1]
        self._answer = answer
        self._selector = selectors.DefaultSelector()
        self._bell, self._bell_push = socket.socketpair()
        for stream in (self._listener, self._bell, self._bell_push):
            stream.setblocking(False)
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._selector.register(self._bell, selectors.EVENT_READ)
        self._clients: list[_Client] = []  # oldest first
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="page", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._ring()
        self._thread.join(2)

    def _ring(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._bell_push.send(b"!")

    def _serve(self) -> None:
        with self._listener, self._bell, self._bell_push, self._selector:
            while not self._stopping:
                try:
                    self._turn()
                except Exception:  # such as having run out of file descriptors
                    log.exception("the page's server met an error; it carries on")
                    time.sleep(1)
            for client in list(self._clients):
                self._drop(client)

    def _turn(self) -> None:
        patience_s = self._clients[0].deadline_s - time.monotonic() if self._clients else None
        for key, _ in self._selector.select(patience_s):
            if key.fileobj is self._listener:
                self._accept()
            elif key.fileobj is self._bell:
                self._bell.recv(_CHUNK_BYTES)
            elif key.data in self._clients:
                self._attend(key.data)
        for client in list(self._clients):
            if time.monotonic() >= client.deadline_s:
                self._drop(client)
            elif client.pending and client.pending.done():
                self._selector.register(client.stream, selectors.EVENT_WRITE, client)
                self._reply(client, client.pending.result)

    def _accept(self) -> None:
        try:
            stream, address = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        if len(self._clients) >= MAX_CONNECTIONS:  # one that is waiting for us is not the one to blame
            self._drop(min(self._clients, key=lambda client: client.pending is not None))
        stream.setblocking(False)
        self._clients.append(_Client(stream, address[0].removeprefix("::ffff:")))
        self._selector.register(stream, selectors.EVENT_READ, self._clients[-1])

    def _attend(self, client: _Client) -> None:
        try:
            if client.unsent:
                self._write(client)
            else:
                self._read(client)
        except BlockingIOError:
            pass
        except OSError:
            self._drop(client)

    def _read(self, client: _Client) -> None:
        chunk = client.stream.recv(_CHUNK_BYTES)
        client.received_bytes += len(chunk)
        if not chunk or client.received_bytes > _MAX_RECEIVED_BYTES:
            self._drop(client)
        elif not client.answered:
            client.received += chunk
            self._reply(client, lambda: self._considered(client))

    def _considered(self, client: _Client) -> "Response | Future[Response] | None":
        request = parsed(client.received)
        if request is None:
            return None
        client.wants_body = request.method != "HEAD"
        return self._answer(request._replace(peer=client.peer))

    def _reply(self, client: _Client, produce: Callable[[], "Response | Future[Response] | None"]) -> None:
        try:
            outcome = produce()
        except RefusedError as refusal:
            outcome = refusal.response
        except Exception:
            log.exception("the page could not answer a request")
            outcome = as_json({"error": "an internal error; the controller's log has more"}, 500)
        if isinstance(outcome, Future):
            client.pending = outcome
            self._selector.unregister(client.stream)
            outcome.add_done_callback(self._ring)
        elif outcome is not None:
            client.pending, client.answered, client.received = None, True, b""
            client.unsent = memoryview(outcome.encoded(client.wants_body))
            self._selector.modify(client.stream, selectors.EVENT_WRITE, client)

    def _write(self, client: _Client) -> None:
        client.unsent = client.unsent[client.stream.send(client.unsent) :]
        if not client.unsent:
            # Closing with input unread would reset the connection, and the client might never see the answer.
            client.stream.shutdown(socket.SHUT_WR)
            self._selector.modify(client.stream, selectors.EVENT_READ, client)

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        if client.pending:
            client.pending.cancel()
        else:
            self._selector.unregister(client.stream)
        client.stream.close()
