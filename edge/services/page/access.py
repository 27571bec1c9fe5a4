"""Who may ask what. The token travels in a header, never in a cookie, so no other site can make a browser send it."""

import re

from edge.services.page.messages import RefusedError, Request
from edge.site.web import is_loopback


def require_local_name(request: Request) -> None:
    """Without a token, another site could point a name of its own at 127.0.0.1 and pass for this one."""
    if not is_loopback(request.peer):
        raise RefusedError(403, "open this page through Home Assistant; other computers need a token in [web]")
    host = re.fullmatch(r"(?:\[(.*)\]|([^:]*))(?::[0-9]+)?", request.headers.get("host", "").lower())
    if not (host and is_loopback(host[1] or host[2] or "")):
        raise RefusedError(403, "open this page as localhost or 127.0.0.1; any other name needs a token in [web]")


def as_forwarded(request: Request) -> Request:
    """For a request from the ingress proxy alone, which says under what name the browser knows it."""
    name = request.headers.get("x-forwarded-host", "").partition(",")[0].strip()
    return request._replace(headers=request.headers | {"host": name}) if name else request


def require_token(request: Request, token: str) -> None:
    from hmac import compare_digest  # it loads OpenSSL

    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not compare_digest(given.strip().encode(), token.encode()):
        raise RefusedError(401, "the token is missing or wrong", 'WWW-Authenticate: Bearer realm="gridling"')


def require_own_origin(request: Request) -> None:
    """Browsers say where a post comes from, and no other site's form or script can send JSON unasked."""
    headers = request.headers
    if "sec-fetch-site" in headers:  # this one holds behind a proxy that rewrites Host
        foreign = headers["sec-fetch-site"] not in ("same-origin", "none")
    else:
        foreign = "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host")
    if foreign:
        raise RefusedError(403, "other sites may not post here")
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise RefusedError(415, "send the command with Content-Type: application/json")
