"""The wire format: JSON objects of whole numbers, which mean the same on every board and cannot hold a NaN."""

import json

from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

    from solvers.arrays import Array

    Message: TypeAlias = "dict[str, Any]"
    Letter: TypeAlias = "tuple[str | None, Message]"  # the recipient, or None for everyone

VERSION = 1
MAX_BYTES = 12000
MAX_STEPS = 400
MAX_MEMBERS = 5000
MAX_ROUNDS = 200
MAX_CLAIMS = 64
HELD_RANK = 100_000  # added to the rank of a claim whose turn has begun
MAX_TIERS = 4
MAX_SKEW_S = 30
WATTS = 1000  # in a kW
MILLIONTHS = 1_000_000
DROP_REASONS = ("oversized", "malformed", "version", "absurd", "clock", "terms", "late", "repeated", "crowded")

_MOST_W = 10**9
_MOST_PRICE = 10**15
_MOST_LISTS = 16  # more would be nesting, which can exhaust a parser's stack

# Each field's lowest and highest value, and for a list its least and greatest length.
_ENVELOPE: "dict[str, tuple[int, ...]]" = {
    "time": (0, 10**11),
    "slot": (0, 10**10),
    "attempt": (0, 10**9),
    "round": (0, MAX_ROUNDS),
    "size": (0, 10**6),
    "terms": (-1, _MOST_W, 4, 4),
}
_HOLDING = (-_MOST_W, _MOST_W, 6, 6 * MAX_TIERS)
_FIELDS: "dict[str, dict[str, tuple[int, ...]]]" = {
    "beat": {"busy": (0, 1), "connection": (0, 1)},
    "ask": {},
    "call": {
        "connection": (0, 1),
        "islanded": (0, 1),
        "steps": (1, 60, 1, MAX_STEPS),
        "price": (-_MOST_PRICE, _MOST_PRICE, 1, MAX_STEPS),
        "shift": (-(10**12), 10**12, 1, MAX_STEPS),
        "rho": (1, _MOST_PRICE),
        "peaks": (0, _MOST_W, 0, 32),
    },
    "offer": {
        "flow": (-_MOST_W, _MOST_W, 1, MAX_STEPS),
        "now": (-_MOST_W, _MOST_W, 3, 3),
        "weight": (1, 10**7),
        "strain": (0, 10**12),
        "held": _HOLDING,
    },
    "share": {"aim": (-_MOST_W, _MOST_W), "held": _HOLDING},
    "keep": {"held": _HOLDING},
    "grant": {"held": _HOLDING},
}
# A peer of the first release neither sends nor reads these.
_OPTIONAL: "dict[str, tuple[int, ...]]" = {
    "urgent": (0, 1),
    "hasty": (0, 1),
    "takes_turns": (0, 1),
    "claims": (-_MOST_W, _MOST_W, 4, 4 * MAX_CLAIMS),
    "resting": (-_MOST_W, _MOST_W),
    "turns": (0, _MOST_W, 1, MAX_CLAIMS),
    "room": (0, _MOST_W),
    "homes": (1, 10**7),
    "whole": (0, 1),
    "gap": (0, 10**9),
    "by": (1, 10**9),
    "for": (1, 10**9),
}


class Dropped(Exception):
    """Its one argument is among `DROP_REASONS`."""


def whole(values: "Array", per_unit: int) -> "list[int]":
    return [round(value) for value in (values * per_unit).tolist()]


def real(numbers: "list[int]", per_unit: int) -> "Array":
    return np.array([number / per_unit for number in numbers])


def encode(message: "Message") -> bytes:
    try:
        return json.dumps(message, separators=(",", ":")).encode()
    except TypeError:  # numpy has its own whole numbers. ulab has none, and MicroPython's json no `default`
        return json.dumps(message, separators=(",", ":"), default=int).encode()


def decode(payload: bytes) -> "Message":
    """A message whose every field is in range. Fields that this version does not know are ignored."""
    if len(payload) > MAX_BYTES:
        raise Dropped("oversized")
    try:
        text = payload.decode()
        message = json.loads(text) if text.count("[") + text.count("{") <= _MOST_LISTS else None
    except ValueError:
        message = None
    if not isinstance(message, dict) or type(message.get("v")) is not int:
        raise Dropped("malformed")
    if message["v"] != VERSION:
        raise Dropped("version")
    kind = message.get("kind")
    if not isinstance(kind, str) or kind not in _FIELDS:
        raise Dropped("malformed")
    for fields in (_ENVELOPE, _FIELDS[kind]):
        for name, rule in fields.items():
            _check(message.get(name), rule)
    for name in message:
        if name in _OPTIONAL:
            _check(message[name], _OPTIONAL[name])
    claims = message.get("claims", [])
    if len(claims) % 4 or any(number < 0 for place, number in enumerate(claims) if place % 4):
        raise Dropped("malformed")
    if kind == "call" and not len(message["steps"]) == len(message["price"]) == len(message["shift"]):
        raise Dropped("malformed")
    return message


def _check(value: "Any", rule: "tuple[int, ...]") -> None:
    if len(rule) == 2:
        value = [value]
    elif not isinstance(value, list) or not rule[2] <= len(value) <= rule[3]:
        raise Dropped("malformed")
    if set(map(type, value)) - {int}:
        raise Dropped("malformed")
    if value and (min(value) < rule[0] or max(value) > rule[1]):
        raise Dropped("absurd")


def topic(community: str, sender: str, recipient: "str | None") -> str:
    """The names must be single topic levels. The sender is in the topic, where a broker can vouch for it."""
    return f"gridling/community/{community}/from/{sender}" + ("" if recipient is None else f"/to/{recipient}")


def subscriptions(community: str, name: str) -> "list[str]":
    return [topic(community, "+", None), topic(community, "+", name)]


def community_of(received_topic: str) -> str:
    return received_topic.split("/")[2]


def sender_of(received_topic: str) -> str:
    return received_topic.split("/")[4]


def recipient_of(received_topic: str) -> "str | None":
    levels = received_topic.split("/")
    return levels[6] if len(levels) > 6 else None
