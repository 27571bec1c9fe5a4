"""One request, with every way of failing put into words."""

import http.client
import json
import re
import socket
import ssl
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping
from datetime import datetime
from email.message import Message
from email.utils import parsedate_to_datetime
from typing import Any

MAX_ANSWER_BYTES = 4 << 20
SILENCE_LIMIT_S = 20
_ADVICE = {401: "check the API key", 403: "check the API key", 429: "too many requests"}
_OUR_MISTAKES = (400, 401, 403, 404, 422)


class FetchError(Exception):
    """The fields mean what they do in an Answer."""

    def __init__(self, problem: str, reached: bool = True, our_mistake: bool = False, retry_s: float = 0) -> None:
        super().__init__(problem)
        self.reached, self.our_mistake, self.retry_s = reached, our_mistake, retry_s


class Refusal(FetchError):
    """An answer with an error's status, and its body."""

    def __init__(self, status: int, body: bytes, retry_s: float) -> None:
        words = [f"HTTP {status}", _ADVICE.get(status), _explanation(body)]
        super().__init__(": ".join(filter(None, words)), True, status in _OUR_MISTAKES, retry_s)
        self.status, self.body = status, body


def request_json(url: str, query: Mapping[str, object], now_s: int, bearer: str = "", body: Any = None) -> Any:
    """GET, or POST when there is a `body`. None for an answer without content."""
    raw = request_bytes(url, query, now_s, bearer, body)
    try:
        return json.loads(raw) if raw.strip() else None
    except (ValueError, RecursionError):
        raise FetchError("the answer is not JSON") from None


def request_bytes(
    url: str, query: Mapping[str, object], now_s: int, bearer: str = "", body: Any = None, kind: str = "json"
) -> bytes:
    request = urllib.request.Request(
        f"{url}?{urllib.parse.urlencode(query)}" if query else url,
        headers={"User-Agent": "gridling", "Accept": f"application/{kind}"},
    )
    if body is not None:
        request.data = json.dumps(body).encode()
        request.add_header("Content-Type", "application/json")
    if bearer:
        request.add_unredirected_header("Authorization", f"Bearer {bearer}")
    is_local = urllib.parse.urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if is_local else None))
    try:
        try:
            with opener.open(request, timeout=SILENCE_LIMIT_S) as response:
                raw: bytes = response.read(MAX_ANSWER_BYTES + 1)
        except urllib.error.HTTPError as error:
            raise Refusal(error.code, error.read(4096), _retry_s(error.headers, now_s)) from None
    except urllib.error.URLError as error:
        raise FetchError(_unreachable(error.reason), reached=False) from None
    except (OSError, http.client.HTTPException) as error:
        raise FetchError(f"the answer broke off ({type(error).__name__})") from None
    if len(raw) > MAX_ANSWER_BYTES:
        raise FetchError(f"the answer is larger than the limit of {MAX_ANSWER_BYTES >> 20} MiB")
    return raw


def _unreachable(reason: object) -> str:
    if isinstance(reason, ssl.SSLCertVerificationError):
        return f"the server's certificate is not trusted ({reason.verify_message}); is the clock right?"
    if isinstance(reason, socket.gaierror):
        return "cannot look up the server's name"
    return f"cannot connect: {getattr(reason, 'strerror', None) or reason}"


def _explanation(raw: bytes) -> str:
    """The service's own words, which each nests differently."""
    try:
        node = json.loads(raw)
    except (ValueError, RecursionError):
        if reason := re.search(rb"<Reason>.*?<text>([^<]*)", raw, re.S):
            return reason[1].decode(errors="replace")
        return "" if b"<" in raw or b"{" in raw else raw.decode(errors="replace")
    places = ("errors", "response_status", "message", "text", "detail", "reason", "msg", "title")
    while node and isinstance(node, dict | list):
        node = node[0] if isinstance(node, list) else next((node[name] for name in places if node.get(name)), "")
    return node if isinstance(node, str) else ""


def _retry_s(headers: Message, now_s: int) -> float:
    after = headers.get("Retry-After", "").strip()
    try:
        if re.fullmatch(r"\d{1,9}", after):
            return int(after)
        if after:
            return parsedate_to_datetime(after).timestamp() - now_s
        return datetime.fromisoformat(headers.get("X-Ratelimit-Retry-At", "")).timestamp() - now_s
    except (ValueError, OverflowError):
        return 0
