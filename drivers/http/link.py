"""One HTTP connection, kept open. It uses no proxy, follows no redirection, and gives each exchange a deadline."""

import http.client
import io
import socket
import ssl
import time
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from drivers.device import NoLink, Unreachable
from drivers.errors import InputError
from drivers.ports import Host

MAX_BODY_BYTES = 1 << 18
_STALE = (http.client.RemoteDisconnected, ConnectionResetError, BrokenPipeError, ssl.SSLEOFError)


class Reply(NamedTuple):
    status: int
    body: bytes = b""
    challenge: str = ""


class Link(Protocol):
    def exchange(self, method: str, path: str, authorization: str | None, body: str) -> Reply: ...

    def close(self) -> None: ...


class _Hurried(io.RawIOBase):
    """A socket's timeout is for each read, so a device that drips bytes could hold its bus for ever."""

    def __init__(self, stream: socket.socket, deadline_s: float) -> None:
        self._stream, self._deadline_s = stream, deadline_s
        self._file = stream.makefile("rb", buffering=0)  # keeps the socket open while the body is read

    def makefile(self, _: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        if (left_s := self._deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        self._stream.settimeout(left_s)
        return self._file.readinto(buffer)

    def close(self) -> None:
        self._file.close()
        super().close()


class WireLink:
    def __init__(self, place: Host, timeout_s: float, tls: ssl.SSLContext | None) -> None:
        self._place, self._timeout_s, self._tls = place, timeout_s, tls
        self._connection: Any = None

    def exchange(self, method: str, path: str, authorization: str | None, body: str) -> Reply:
        headers = {"Authorization": authorization} if authorization else {}
        headers |= {"Content-Type": "application/json"} if body else {}
        reused = bool(self._connection and self._connection.sock)
        try:
            try:
                return self._exchange(method, path, headers, body)
            except _STALE:
                if not reused:
                    raise
                self.close()  # the device dropped an idle connection; every request here can be repeated
                return self._exchange(method, path, headers, body)
        except (OSError, http.client.HTTPException, ValueError) as error:
            self.close()
            closed = isinstance(error, ConnectionRefusedError | socket.gaierror)
            raise (NoLink if closed else Unreachable)(f"{self._place[0]}:{self._place[1]}: {_cause(error)}") from None

    def _exchange(self, method: str, path: str, headers: dict[str, str], body: str) -> Reply:
        if self._connection is None:
            host, port, timeout_s = self._place.host, self._place.port, self._timeout_s
            self._connection = (
                http.client.HTTPSConnection(host, port, timeout=timeout_s, context=self._tls)
                if self._tls
                else http.client.HTTPConnection(host, port, timeout=timeout_s)
            )
        elif self._connection.sock:
            self._connection.sock.settimeout(self._timeout_s)
        self._connection.request(method, path, body.encode() or None, headers)
        hurried: Any = _Hurried(self._connection.sock, time.monotonic() + self._timeout_s)
        self._connection.response_class = lambda _, **keys: http.client.HTTPResponse(hurried, **keys)
        with self._connection.getresponse() as response:
            received = response.read(MAX_BODY_BYTES + 1)
        if len(received) > MAX_BODY_BYTES:
            raise OSError(0, f"a reply is longer than the limit of {MAX_BODY_BYTES >> 10} KiB")
        return Reply(response.status, received, response.getheader("WWW-Authenticate") or "")

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()


def _cause(error: Exception) -> str:
    """Never the error's own text where that could quote a header or a reply."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); give its maker's as ca_file"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return getattr(error, "strerror", None) or "it does not answer in HTTP"


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """A maker's certificates name a serial number and no address, so with its authority the name is not checked."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "not a certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"{ca_file}: {cause}") from None
    if ca_file:
        context.check_hostname, context.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
