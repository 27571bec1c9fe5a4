"""The order of a session's messages, as anyone who answers a collector must keep it."""

from edge.core.peers.messages import Dropped

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.curve import Curve
    from edge.core.peers.member.bidder import Bidder
    from edge.core.peers.messages import Message


class Follower:
    """A home in its street, or a group in the tier above it."""

    def __init__(self) -> None:
        self.bidder: Bidder | None = None  # the home's
        self.islanded = False
        self.pleading = False  # until it next offers
        self.join(0)

    def join(self, slot: int) -> None:
        self._slot = slot
        self._call: Message | None = None  # the latest, until it is answered
        self._sent: Message | None = None
        self._granted = False
        self._outbox: list[Message] = []

    def ready_for(self, slot: int) -> bool:
        return self.bidder is not None and self.bidder.edges[0] == slot

    def settled(self) -> bool:
        """Whether all that it knows has been through a whole session."""
        raise NotImplementedError

    def has_claims(self) -> bool:
        return bool(self._sent and self._sent.get("claims"))

    def last_price(self) -> "tuple[Curve, float] | None":
        """The price and rho of the last call that it answered."""
        raise NotImplementedError

    def step(self, now_ms: int) -> "list[Message]":
        """Messages for the collector."""
        outbox, self._outbox = self._outbox, []
        return outbox

    def plead(self) -> None:
        """Ask for room now, without waiting for a beat."""
        self.pleading = True
        self._outbox.append({"kind": "ask", "urgent": 1})

    def receive(self, slot: int, message: "Message") -> None:
        """A message of the session last joined."""
        kind, sent = message["kind"], self._sent
        if kind == "beat":
            if not message["busy"]:
                self._hear_idle_beat()
        elif self._slot < slot:
            raise Dropped("late")
        elif (
            sent
            and message["round"] == sent["round"]
            and (kind, sent["kind"]) in (("call", "offer"), ("share", "keep"))
        ):
            self._outbox = [sent]  # the answer was lost
            raise Dropped("repeated")
        elif kind == "call":
            latest = self._call or sent
            if latest and (latest["kind"] == "keep" or message["round"] <= latest["round"]):
                raise Dropped("repeated" if message["round"] == latest["round"] else "late")
            self._call, self.islanded = message, bool(message["islanded"])
        elif not sent or message["round"] != sent["round"] or (kind == "grant" and sent["kind"] != "keep"):
            raise Dropped("late")
        elif len(message["held"]) != len(sent["held"]):
            raise Dropped("malformed")
        elif kind == "share":
            self._call = None
            self._lower(message)
        elif self._granted:
            raise Dropped("repeated")
        else:
            self._granted = True
            self._raise(message)

    def _hear_idle_beat(self) -> None:
        if not self.bidder or (self.settled() and not self.pleading):
            return
        self._outbox = [{"kind": "ask", "urgent": 1} if self.pleading else {"kind": "ask"}]
        if self._sent and self._sent["kind"] == "keep" and not self._granted:
            self._outbox.insert(0, self._sent)  # perhaps only the grant was lost

    def _lower(self, share: "Message") -> None:
        raise NotImplementedError

    def _raise(self, grant: "Message") -> None:
        raise NotImplementedError

    def _send(self, message: "Message") -> None:
        self._sent, self._outbox = message, [message]
        self.pleading = self.pleading and message["kind"] != "offer"
