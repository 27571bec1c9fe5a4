"""The [web] and [home_assistant] tables."""

import ipaddress
import re
from pathlib import Path
from typing import Any

from edge.site.schema import Problems, Table, key

ENTITY_ID = r"[a-z0-9_]+\.[a-z0-9_]+"


def own_address(raw: Any) -> Any:
    if not isinstance(raw, str):
        return raw
    try:
        return str(ipaddress.ip_address("127.0.0.1" if raw == "localhost" else raw))
    except ValueError:
        raise ValueError(f"must be an IP address, not {raw!r:.60}") from None


def checked_token(raw: Any) -> Any:
    if isinstance(raw, str) and not re.fullmatch(r"[!-~]{16,256}", raw):
        raise ValueError("must be 16 to 256 ASCII characters without spaces; `openssl rand -hex 16` makes one")
    return raw


def _topic_prefix(raw: Any) -> Any:
    if isinstance(raw, str) and not re.fullmatch(r"[\w.-]{1,64}(/[\w.-]{1,64}){0,7}", raw):
        raise ValueError("must be a topic of letters, digits and . - _, without wildcards or a closing /")
    return raw


def entity_id(raw: Any) -> Any:
    if isinstance(raw, str) and not (len(raw) < 256 and re.fullmatch(ENTITY_ID, raw)):
        raise ValueError(f'must be an entity id such as "sensor.grid_power", not {raw!r:.60}')
    return raw


def checked_url(raw: Any) -> Any:
    if isinstance(raw, str) and not re.fullmatch(r"https?://([\w.-]+|\[[\w:]+\])(:\d{1,5})?(/[\w./-]*)?", raw, re.A):
        raise ValueError('must be an address such as "http://homeassistant.local:8123", without login or query')
    return raw


class Web(Table):
    host: str = key("127.0.0.1", parse=own_address, hint='"0.0.0.0" serves the whole network')
    port: int = key(8420, low=0, high=65535)
    token: str | None = key(None, parse=checked_token, secret=True)
    token_file: Path | None = None
    history_days: int = key(1100, low=0, high=3660, hint="0 keeps no history")
    ingress_from: str | None = key(None, parse=own_address, hint='Home Assistant\'s Supervisor is "172.30.32.2"')

    def problems(self) -> Problems:
        if self.token and self.token_file:
            yield "token_file", "give either token or token_file"
        guarded = self.token or self.token_file or self.ingress_from
        if isinstance(self.host, str) and not (guarded or is_loopback(self.host)):
            yield "token", f"missing; other computers can reach {self.host}, so give a token or token_file"


class HomeAssistant(Table):
    url: str | None = key(None, parse=checked_url)
    token_file: Path | None = None
    ca_file: Path | None = None
    discovery_prefix: str = key("homeassistant", parse=_topic_prefix)
    birth_topic: str = key("homeassistant/status", parse=_topic_prefix)
    update_seconds: float = key(10.0, low=0.1, high=3600)

    def problems(self) -> Problems:
        if self.url and not self.token_file:
            yield "token_file", "missing; name a file that holds a long-lived access token"
        if not self.url and (self.token_file or self.ca_file):
            yield "url", 'missing; give one such as "http://homeassistant.local:8123"'


def is_loopback(name: str) -> bool:
    """By its spelling alone: what a name resolves to is for its owner to choose."""
    try:
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
