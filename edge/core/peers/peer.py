"""One home in the protocol: always a member, and the collector when its turn comes."""

import math

from edge.core.peers import messages
from edge.core.peers.agreement import Agreement
from edge.core.peers.bidder import Bidder
from edge.core.peers.census import Census
from edge.core.peers.collector import Session
from edge.core.peers.member import Member
from edge.core.peers.messages import MAX_SKEW_S, MAX_STEPS, WATTS, Dropped
from edge.core.peers.shares import Holding
from solvers.admm import USUAL_RHO, Coordinator

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.peers.messages import Letter, Message
    from edge.core.plan.handover import Plan, Request
    from edge.core.plan.horizon import Slots
    from edge.core.plan.planner import Planner
    from edge.site import Site
    from edge.site.community import Community

_SILENCE = 3  # in multiples of the patience, before a collector is given up
_OUTSIDER_MS = 600_000


def _stagger(name: str, slot: int) -> float:
    """From 0 to 2, and rarely small: however many peers wait, few stand before they hear the first."""
    mixed = slot
    for byte in name.encode() + b"...":
        mixed = (mixed + byte) * 48271 % 2147483647
    return 2 * math.log(1 + mixed % 9973) / math.log(9973)


class Peer:
    """Give it each request through `plan` and each message through `receive`, and call `step` often.

    After a step, give the controller `member.cap` and any `member.take_plan()`, and only then send the messages.
    Times are whole milliseconds of UTC. `name` must be one topic level.
    """

    def __init__(self, name: str, table: "Community", site: "Site", calendar: "Calendar", slots: "Slots") -> None:
        self.name, self.table, self.slots = name, table, slots
        self.agreement = Agreement(table, site, calendar, slots)
        self.census = Census(table.homes or 0, table.forget_hours)
        self.member = Member(self.agreement, self.census)
        self.session: Session | None = None  # while this peer is the collector
        self.following: tuple[int, int, str] = (0, 0, "")  # the highest session heard of: slot, attempt, collector
        self.online = True
        self.dropped = dict.fromkeys(messages.DROP_REASONS, 0)
        self._patience_ms = round(table.patience_seconds * 1000)
        self._heard_ms = self._stepped_ms = self._spoke_ms = self._rested_ms = self._outsider_ms = 0
        self._asked = self._led_by_connection = False
        self._peaks: dict[int, tuple[int, int]] = {}  # by demand charge: the billing period and its peak in W

    def plan(
        self, planner: "Planner", request: "Request", net_kw: "float | None", steers: bool = True
    ) -> "Plan | None":
        """Takes the place of `Planner.plan`. The plan serves until the neighbours have agreed on a better one."""
        planner.learn(request)
        memory = self.member.bidder.memory if self.member.bidder else None
        return self.member.begin(Bidder(self.agreement, planner, request, net_kw, steers, memory))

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
        if not self.session or (message["slot"], message["attempt"]) != self.following[:2]:
            raise Dropped("late")
        if message["kind"] == "ask":
            self._asked = True
        else:
            self.session.receive(now_ms, sender, message)

    def _follow(self, now_ms: int, sender: str, message: "Message") -> None:
        """Sessions are joined in rising order only, so what one hands out cannot be undone by an earlier one."""
        session = (message["slot"], message["attempt"], sender)
        if session < self.following or (session > self.following and message["kind"] not in ("call", "beat")):
            raise Dropped("late")
        if session > self.following:
            self.session, self.following = None, session
            self.member.join(session[0])
        self._heard_ms = now_ms
        if message["kind"] in ("call", "beat"):
            self._led_by_connection = bool(message["connection"])
        if message["kind"] == "call":
            self._note_peaks(message["slot"], message["peaks"])
        self.member.receive(self.slots.index(now_ms // 1000), message)

    def _note_peaks(self, slot: int, peaks_w: "list[int]") -> None:
        for number, (period, peak_w) in enumerate(zip(self.agreement.periods(self.slots.start_s(slot)), peaks_w)):
            self._peaks[number] = (period, peak_w)

    def step(self, now_ms: int) -> "list[tuple[str | None, bytes]]":
        """The messages to send: each with its recipient, or None for everyone."""
        if not (self.online and 0 <= now_ms - self._stepped_ms <= self._patience_ms):
            self._heard_ms = self._spoke_ms = self._rested_ms = now_ms  # silence counts only while listening
        self._stepped_ms, self.census.outsider = now_ms, now_ms < self._outsider_ms
        if self.following[0] > self.slots.index(now_ms // 1000 + MAX_SKEW_S):  # the clock was set back
            self.session, self.following = None, (0, 0, "")
        if self._should_open(now_ms):
            self.open_session(now_ms)
        letters: list[Letter] = [(self.following[2], answer) for answer in self.member.step(now_ms)]
        if self.session:
            letters += self._lead(now_ms, self.session)
        return [(recipient, self._sealed(now_ms, message)) for recipient, message in letters]

    def _should_open(self, now_ms: int) -> bool:
        slot = self.slots.index(now_ms // 1000)
        if not (self.online and self.member.ready_for(slot)) or slot < self.following[0]:
            return False
        if self.session:
            return slot > self.following[0] or (self._asked and not self.session.stage and now_ms >= self._rested_ms)
        if self.table.connection and self.following[2] and not self._led_by_connection:
            return True
        return now_ms - self._heard_ms >= self._patience_ms * (_SILENCE + _stagger(self.name, slot))

    def open_session(self, now_ms: int) -> None:
        """Become the collector. There must be a request for this slot."""
        bidder, slot = self.member.bidder, self.slots.index(now_ms // 1000)
        if bidder is None:
            return
        edges, peaks_w = bidder.edges[: MAX_STEPS + 1], self._peaks_w(bidder.request)
        cost = self.agreement.shared_cost(bidder.outlook, [peak_w / WATTS for peak_w in peaks_w])
        price, rho = cost.buy, USUAL_RHO * cost.price_scale
        if bidder.memory:
            price, rho = bidder.memory.price.over(edges, self.slots.per_day), bidder.memory.rho
        if not self.session:
            self.census.names = []
        news = {
            "connection": int(self.table.connection),
            "islanded": int(bidder.request.islanded if self.table.connection else self.member.islanded),
            "steps": [end - start for start, end in zip(edges, edges[1:])],
            "peaks": peaks_w,
        }
        self.session = Session(self.agreement, self.census, Coordinator(cost, price, rho), news, now_ms)
        self.following = (slot, self.following[1] + 1 if slot == self.following[0] else 0, self.name)
        self.member.join(slot)

    def _peaks_w(self, request: "Request") -> "list[int]":
        """What each shared demand charge has reached: by the common meter if this peer reads it, else as agreed."""
        peaks_w = []
        for number, period in enumerate(self.agreement.periods(request.time_s)):
            known_period, peak_w = self._peaks.get(number, (period, 0))
            metered_w = round(request.peaks[number].paid_kw * WATTS) if self.table.connection else 0
            peaks_w.append(max(peak_w if known_period == period else 0, metered_w))
        return peaks_w

    def _lead(self, now_ms: int, session: Session) -> "list[Letter]":
        """A collector that cannot open this slot's session falls silent, so that another takes over."""
        was_busy, letters = session.stage, session.step(now_ms)
        if was_busy and not session.stage:
            self._close(now_ms, session)
        if any(recipient is None for recipient, _ in letters):
            self._spoke_ms = now_ms
        elif (
            now_ms - self._spoke_ms >= self._patience_ms // 2 and self.slots.index(now_ms // 1000) == self.following[0]
        ):
            self._spoke_ms = now_ms
            beat = {"kind": "beat", "busy": int(bool(session.stage)), "connection": int(self.table.connection)}
            letters.append((None, beat))
        return letters

    def _close(self, now_ms: int, session: Session) -> None:
        if not session.heard:  # not even its own offer came back
            self.session, self._heard_ms = None, now_ms + 2 * self._patience_ms
        self._asked, self._rested_ms = False, now_ms + max(self._patience_ms, 2 * (now_ms - session.opened_ms))
        start_s = self.slots.start_s(self.following[0])
        for number, charge in enumerate(self.agreement.charges):
            if number in self._peaks and self.agreement.calendar.within(charge, start_s):
                period, peak_w = self._peaks[number]
                self._peaks[number] = (period, max(peak_w, round(session.flow_kw * WATTS)))

    def _sealed(self, now_ms: int, message: "Message") -> bytes:
        sealed: Message = {"v": messages.VERSION, "time": now_ms // 1000, "terms": self.agreement.terms, "round": 0}
        sealed["slot"], sealed["attempt"], sealed["size"] = self.following[0], self.following[1], self.census.size
        sealed.update(message)
        return messages.encode(sealed)

    def save(self) -> "dict[str, Any]":
        """What must outlive a restart: without it a home would take back what it has lent."""
        holding = self.member.holding
        peaks = [[number, period, peak_w] for number, (period, peak_w) in self._peaks.items()]
        return {
            "v": messages.VERSION,
            "community": self.table.name,
            "slot_s": self.slots.start_s(holding.slot),
            "held": holding.watts,
            "size": self.census.size,
            "peaks": peaks,
        }

    def restore(self, saved: "dict[str, Any]") -> None:
        """Raises ValueError, KeyError or TypeError for anything but what `save` gave."""
        if saved["v"] != messages.VERSION or len(saved["held"]) != 6:
            raise ValueError("not in this version's format")
        if saved["community"] == self.table.name:
            holding = Holding(self.slots.index(int(saved["slot_s"])), [int(watts) for watts in saved["held"]])
            peaks = {int(number): (int(period), int(peak_w)) for number, period, peak_w in saved["peaks"]}
            self.census.size, self.member.holding, self._peaks = int(saved["size"]), holding, peaks
