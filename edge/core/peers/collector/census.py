"""How many homes there are, heard or not. Only a collector that hears them all may hand out the whole limit."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.messages import Message


class Census:
    """A member's `size` is 0 until a collector has counted it; so is that of a community yet to be founded."""

    def __init__(self, size: int, forget_hours: float) -> None:
        self.size = size
        self.names: list[str] = []  # of those in this peer's last session as collector
        self.outsider = False  # it hears a community that it cannot take part in, so must not found another
        self._forget_ms = round(forget_hours * 3600) * 1000
        self._short_since_ms: int | None = None
        self._admitted: set[str] = set()  # counted, though they may not have heard so

    def _counts(self, offers: "dict[str, Message]") -> "tuple[int, int]":
        """The counted members among `offers`, and the size. The median keeps one liar from setting that."""
        sizes = sorted(offer["size"] for offer in offers.values() if offer["size"])
        counted = len(sizes) + sum(1 for name in self._admitted if name in offers and not offers[name]["size"])
        return counted, max(self.size, sizes[(len(sizes) - 1) // 2] if sizes else 0, counted)

    def everyone_in(self, offers: "dict[str, Message]") -> bool:
        counted, size = self._counts(offers)
        return counted == size if size else len(offers) > 1 and not self.outsider

    def record(self, offers: "dict[str, Message]", grants: "dict[str, Message]", now_ms: int) -> None:
        """Count the newcomers of a finished session, and forget a minority that has been missing for long."""
        counted, size = self._counts(offers)
        self.names = list(offers)
        if not size and not self.everyone_in(offers):
            return
        if not size / 2 < counted < size:
            self._short_since_ms = None
        elif self._short_since_ms is None:
            self._short_since_ms = now_ms
        elif now_ms - self._short_since_ms >= self._forget_ms:
            size, self._short_since_ms = counted, None
        newcomers = {name for name in grants if not offers[name]["size"]}
        self.size = size + len(newcomers - self._admitted)
        self._admitted = newcomers | {name for name in self._admitted if name not in offers}
