"""A place in one community: it follows the highest session that it hears of, and leads when nobody else does."""

import math

from edge.core.peers import messages
from edge.core.peers.collector.census import Census
from edge.core.peers.collector.session import Session
from edge.core.peers.messages import MAX_SKEW_S, MAX_STEPS, WATTS, Dropped
from solvers.admm import USUAL_RHO, Coordinator

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.agreement import Agreement
    from edge.core.peers.member.follower import Follower
    from edge.core.peers.messages import Letter, Message
    from edge.core.plan.handover import Request

_SILENCE = 3  # in multiples of the patience, before a collector is given up
_OUTSIDER_MS = 600_000
_BREATH_MS = 1000  # between a session and a hasty one


def _mixed(name: str, seed: int) -> int:
    for byte in name.encode() + b"...":
        seed = (seed + byte) * 48271 % 2147483647
    return seed


def _stagger(name: str, slot: int) -> float:
    """From 0 to 2, and rarely small: however many peers wait, few stand before they hear the first."""
    return 2 * math.log(1 + _mixed(name, slot) % 9973) / math.log(9973)


class Seat:
    """Give it each message through `receive`, and call `step` often. Times are whole milliseconds of UTC.

    In an upper tier a seat bears its group's name, and `mark` tells it from another that claims the same group.
    """

    def __init__(
        self, name: str, community: str, agreement: "Agreement", census: Census, member: "Follower", mark: int = 0
    ) -> None:
        self.name, self.community, self.agreement, self.census = name, community, agreement, census
        self.member, self.table, self.slots, self._mark = member, agreement.table, agreement.slots, mark
        self.leading = False
        self.session: Session | None = None  # the latest that it has led
        self.above: Seat | None = None  # in the tier above, while it leads this one
        self.following: tuple[int, int, str, int] = (0, 0, "", 0)  # the highest heard: slot, attempt, collector, mark
        self.online = True
        self.asked = False
        self.dropped = dict.fromkeys(messages.DROP_REASONS, 0)
        self.led: dict[int, int] = {}  # how many sessions it has collected, by their rounds; hasty ones aside
        self.unconverged = 0  # of those
        self._patience_ms = round(self.table.patience_seconds * 1000)
        self._heard_ms = self._stepped_ms = self._spoke_ms = self._rested_ms = self._closed_ms = self._outsider_ms = 0
        self._led_by_connection = self._unheeded = self._busy = False
        self._pleaders: set[str] = set()  # who have made no offer since
        self._peaks: dict[int, tuple[int, int]] = {}  # by demand charge: the billing period and its peak in W

    def receive(self, now_ms: int, sender: str, payload: bytes) -> None:
        try:
            message = messages.decode(payload)
            self._check_company(now_ms, message)
            if message["kind"] in ("ask", "offer", "keep"):
                self._collect(now_ms, sender, message)
            else:
                self._follow(now_ms, sender, message)
        except Dropped as error:
            self.dropped[error.args[0]] += 1

    def _check_company(self, now_ms: int, message: "Message") -> None:
        now_s = now_ms // 1000
        skewed = abs(message["time"] - now_s) > MAX_SKEW_S
        if skewed or message["terms"] != self.agreement.terms:
            if message["size"]:
                self._outsider_ms = now_ms + _OUTSIDER_MS
            raise Dropped("clock" if skewed else "terms")
        if message["slot"] > self.slots.index(now_s + MAX_SKEW_S):
            raise Dropped("absurd")

    def _collect(self, now_ms: int, sender: str, message: "Message") -> None:
        kind, session = message["kind"], self.session
        if not self.leading or (message["slot"], message["attempt"]) != self.following[:2]:
            raise Dropped("late")
        if kind == "ask" and message.get("urgent"):
            if session and session.stage == "offer" and len(self.agreement.tiers_w) + self.agreement.level == 1:
                session.hurry(now_ms)
            if len(self._pleaders) < messages.MAX_MEMBERS:
                self._pleaders.add(sender)
        elif kind == "ask":
            self.asked = True
        elif session is None:
            raise Dropped("late")
        else:
            session.receive(now_ms, sender, message)
            if kind == "offer":
                self._pleaders.discard(sender)

    def _follow(self, now_ms: int, sender: str, message: "Message") -> None:
        """Sessions are joined in rising order only, so what one hands out cannot be undone by an earlier one."""
        session = (message["slot"], message["attempt"], sender, message.get("by", 0))
        if session < self.following or (session > self.following and message["kind"] not in ("call", "beat")):
            raise Dropped("late")
        if session > self.following:
            self._step_down()
            self.following = session
            self.member.join(session[0])
        self._heard_ms = now_ms
        if message["kind"] in ("call", "beat"):
            self._led_by_connection = bool(message["connection"])
        if message["kind"] == "call":
            self._unheeded = not (message.get("takes_turns") or message["connection"])
            self._note_peaks(message["slot"], message["peaks"])
        self.member.receive(self.slots.index(now_ms // 1000), message)

    def _step_down(self) -> None:
        self.leading, self.session, self.above = False, None, None

    def _note_peaks(self, slot: int, peaks_w: "list[int]") -> None:
        for number, (period, peak_w) in enumerate(zip(self.agreement.periods(self.slots.start_s(slot)), peaks_w)):
            self._peaks[number] = (period, peak_w)

    def step(self, now_ms: int) -> "list[tuple[str | None, bytes]]":
        """The messages to send: each with its recipient, or None for everyone."""
        if not (self.online and 0 <= now_ms - self._stepped_ms <= self._patience_ms):
            self._heard_ms = self._spoke_ms = self._rested_ms = now_ms  # silence counts only while listening
        self._stepped_ms, self.census.outsider = now_ms, now_ms < self._outsider_ms
        if self.following[0] > self.slots.index(now_ms // 1000 + MAX_SKEW_S):  # the clock was set back
            self._step_down()
            self.following = (0, 0, "", 0)
        if self.may_open(now_ms, self.slots.index(now_ms // 1000)):
            if self._should_open(now_ms):
                self.open_session(now_ms)
            elif self.leading and self._pleaders and self._idle() and now_ms >= self._closed_ms + _BREATH_MS:
                self.open_session(now_ms, hasty=True)
        letters: list[Letter] = [(self.following[2], answer) for answer in self.member.step(now_ms)]
        if self.leading:
            letters += self._lead(now_ms)
        if self.above:
            self.above.online = self.online
        return [(recipient, self._sealed(now_ms, message)) for recipient, message in letters if recipient != ""]

    def may_open(self, now_ms: int, slot: int) -> bool:
        timely = self.following[0] <= slot == self.slots.index(now_ms // 1000)
        return timely and self.online and self.member.ready_for(slot)

    def _idle(self) -> bool:
        return not (self.session and self.session.stage)

    def _should_open(self, now_ms: int) -> bool:
        slot = self.slots.index(now_ms // 1000)
        if self.leading:
            called_for = self.asked and self._idle() and now_ms >= self._rested_ms and not self.above
            return slot > self.following[0] or called_for
        if self.table.connection and self.following[2] and not self._led_by_connection:
            return True
        if self._unheeded and self.member.has_claims():  # an earlier release collects, which knows no turns
            return True
        return now_ms - self._heard_ms >= self._patience_ms * (_SILENCE + _stagger(self.name, slot))

    def take_lead(self, now_ms: int, session: "Session | None") -> None:
        slot = self.slots.index(now_ms // 1000)
        self.following = (slot, self.following[1] + 1 if slot == self.following[0] else 0, self.name, self._mark)
        self.leading, self.session, self._busy, self._unheeded = True, session, session is not None, False
        self._pleaders = set()
        self.member.join(slot)
        if self.agreement.above and not self.above:
            from edge.core.peers.collector.relay import Delegate  # a street on its own should not load it

            tier, mark = self.agreement.above[0], 1 + _mixed(self.name, now_ms + self._mark) % 10**9
            census = Census(tier.members, self.table.forget_hours)
            self.above = Seat(self.community, tier.name, self.agreement.next_up(), census, Delegate(self, mark), mark)

    def open_session(self, now_ms: int, hasty: bool = False) -> None:
        """Become the collector. There must be a request for this slot.

        A `hasty` session has one round, and only moves shares. Under another tier, all others begin up there.
        """
        bidder, last = self.member.bidder, self.member.last_price()
        if bidder is None:
            return
        if not self.leading:
            self.census.names = []
        if self.agreement.above and not hasty:
            self.take_lead(now_ms, None)
            return
        edges, peaks_w = bidder.edges[: MAX_STEPS + 1], self._peaks_w(bidder.request)
        cost = self.agreement.shared_cost(bidder.outlook, [peak_w / WATTS for peak_w in peaks_w])
        price, rho = cost.buy, USUAL_RHO * cost.price_scale
        if last:
            price, rho = last[0].over(edges, self.slots.per_day), last[1]
        news = {
            "connection": int(self.table.connection),
            "islanded": int(bidder.request.islanded if self.table.connection else self.member.islanded),
            "steps": [end - start for start, end in zip(edges, edges[1:])],
            "peaks": peaks_w,
            "takes_turns": 1,
        }
        if hasty:
            news["hasty"] = 1
        self.take_lead(now_ms, Session(self.agreement, self.census, Coordinator(cost, price, rho), news, now_ms))

    def _peaks_w(self, request: "Request") -> "list[int]":
        """What each shared demand charge has reached: by the common meter if this peer reads it, else as agreed."""
        peaks_w = []
        for number, period in enumerate(self.agreement.periods(request.time_s)):
            known_period, peak_w = self._peaks.get(number, (period, 0))
            metered_w = round(request.peaks[number].paid_kw * WATTS) if self.table.connection else 0
            peaks_w.append(max(peak_w if known_period == period else 0, metered_w))
        return peaks_w

    def _lead(self, now_ms: int) -> "list[Letter]":
        """A collector that cannot open this slot's session falls silent, so that another takes over."""
        session = self.session
        letters = session.step(now_ms) if session else []
        if session and self._busy and not session.stage:
            self._close(now_ms, session)
        if any(recipient is None for recipient, _ in letters):
            self._spoke_ms = now_ms
        elif (
            now_ms - self._spoke_ms >= self._patience_ms // 2 and self.slots.index(now_ms // 1000) == self.following[0]
        ):
            self._spoke_ms = now_ms
            beat = {"kind": "beat", "busy": int(not self._idle()), "connection": int(self.table.connection)}
            letters.append((None, beat))
        return letters

    def _close(self, now_ms: int, session: Session) -> None:
        if not session.heard:  # not even its own offer came back
            self._step_down()
            self._heard_ms = now_ms + 2 * self._patience_ms
        if not session.hasty:
            self.led[session.round] = self.led.get(session.round, 0) + 1
            self.unconverged += not session.converged
        if self.above and session.cramped and not session.relayed:
            self.above.member.plead()
        self.asked = session.hasty and not session.relayed and bool(self.above or not session.converged)
        self._busy, self._closed_ms = False, now_ms
        self._rested_ms = now_ms + max(self._patience_ms, 2 * (now_ms - session.opened_ms))
        start_s = self.slots.start_s(self.following[0])
        for number, charge in enumerate(self.agreement.charges):
            if number in self._peaks and self.agreement.calendar.within(charge, start_s):
                period, peak_w = self._peaks[number]
                self._peaks[number] = (period, max(peak_w, round(session.flow_kw * WATTS)))

    def _sealed(self, now_ms: int, message: "Message") -> bytes:
        sealed: Message = {"v": messages.VERSION, "time": now_ms // 1000, "terms": self.agreement.terms, "round": 0}
        sealed["slot"], sealed["attempt"], sealed["size"] = self.following[0], self.following[1], self.census.size
        if self._mark:
            sealed["by"] = self._mark
        sealed.update(message)
        return messages.encode(sealed)
