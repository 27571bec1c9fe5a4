"""The little of HTTP/1.1 that the page needs: one small request and one answer on each connection."""

import json
import re
from typing import Any, NamedTuple

MAX_HEAD_BYTES = 16384  # browsers send along the cookies of everything else that runs on the same computer
MAX_BODY_BYTES = 4096

_PHRASES = {
    200: "OK",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    411: "Length Required",
    413: "Content Too Large",
    415: "Unsupported Media Type",
    431: "Request Header Fields Too Large",
    500: "Internal Server Error",
    503: "Service Unavailable",
}
_ALWAYS = (
    "Connection: close",
    "Cache-Control: no-store",
    "Cross-Origin-Resource-Policy: same-origin",
    "X-Content-Type-Options: nosniff",
)
_POLICY = "Content-Security-Policy: default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors "


class Request(NamedTuple):
    method: str
    path: str
    headers: dict[str, str]  # by lower-case name
    body: bytes
    peer: str = ""  # the address at the other end of the connection


class Response(NamedTuple):
    code: int
    content_type: str
    body: bytes
    headers: tuple[str, ...] = ()
    framed_by: str = "'none'"

    def encoded(self, with_body: bool = True) -> bytes:
        lines = [f"HTTP/1.1 {self.code} {_PHRASES[self.code]}", f"Content-Type: {self.content_type}"]
        lines += [f"Content-Length: {len(self.body)}", *_ALWAYS, _POLICY + self.framed_by, *self.headers, "", ""]
        return "\r\n".join(lines).encode() + self.body * with_body


def as_json(document: Any, code: int = 200, *headers: str) -> Response:
    return Response(code, "application/json", json.dumps(document, separators=(",", ":")).encode() + b"\n", headers)


class RefusedError(Exception):
    def __init__(self, code: int, cause: str, *headers: str) -> None:
        super().__init__(cause)
        self.response = as_json({"error": cause}, code, *headers)


def parsed(received: bytes) -> Request | None:
    """None while more is to come. Raises RefusedError as soon as it is clear that the request will not do."""
    head, complete, body = received.partition(b"\r\n\r\n")
    if len(head) > MAX_HEAD_BYTES:
        raise RefusedError(431, f"the headers are larger than {MAX_HEAD_BYTES} bytes")
    if head and not head[:1].isupper():
        raise RefusedError(400, "this port speaks plain HTTP, not HTTPS")
    if not complete:
        return None
    first, *lines = head.decode("latin-1").split("\r\n")
    start = re.fullmatch(r"([A-Z]+) (/[^ ?]*)(\?[^ ]*)? HTTP/1\.[01]", first)
    if not start:
        raise RefusedError(400, "not an HTTP/1.1 request")
    headers = _headers(lines)
    length = _body_length(headers)
    return Request(start[1], start[2], headers, body[:length]) if len(body) >= length else None


def _headers(lines: list[str]) -> dict[str, str]:
    """A repeated header is joined up, which makes it invalid wherever only one value will do."""
    headers: dict[str, str] = {}
    for line in lines:
        name, colon, value = line.partition(":")
        if not colon or name != name.strip():
            raise RefusedError(400, "a header is malformed")
        name, value = name.lower(), value.strip(" \t")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers


def _body_length(headers: dict[str, str]) -> int:
    if "transfer-encoding" in headers:
        raise RefusedError(411, "send the body whole, with a Content-Length")
    digits = headers.get("content-length", "0")
    if not re.fullmatch("[0-9]{1,20}", digits):
        raise RefusedError(400, "Content-Length must be one number")
    if int(digits) > MAX_BODY_BYTES:
        raise RefusedError(413, f"the body is larger than {MAX_BODY_BYTES} bytes")
    return int(digits)
