"""A home's claims to a turn for its lumps, and the credit that each earns by waiting."""

from edge.core.peers.member.pleas import CALM_S
from edge.core.peers.messages import HELD_RANK, MAX_CLAIMS, WATTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.member.standing import Standing
    from edge.core.plan.slots import Slots

_NOISE_KW = 0.05
_KEPT_PER_SLOT = 0.75  # of credit, which so stays within four slots
_RUNNING, _FLAT_OUT = 0.5, 10.0  # in slots of credit. One that is planned flat out has no time to lose
_TURN_S = 840  # for so long, or to the slot's end, nobody can take a turn away


class Claims:
    def __init__(self, slots: "Slots") -> None:
        self._slots = slots
        self.turns_kw: dict[str, float] = {}  # by lump, while there is too little for all; 0 is to wait
        self.room_kw: float | None = None  # the most that any turn could have, were all others to rest
        self._claimed: list[tuple[str, float]] = []  # each name, and the part of the slot that it wants
        self._credits: dict[str, tuple[float, float]] = {}  # as of the last verdict, and its gain in each slot
        self._judged_s = self._asked_s = 0
        self._began_s: dict[str, int] = {}  # of each turn, within this slot
        self._wished_s: dict[str, int] = {}
        self._passing: set[str] = set()  # those that left their turn unused

    def _credit(self, name: str, time_s: int) -> float:
        credit, gain = self._credits.get(name, (0.0, 0.0))
        kept = _KEPT_PER_SLOT ** max((time_s - self._judged_s) / self._slots.length_s, 0.0)
        return credit * kept + gain * (1 - kept) / (1 - _KEPT_PER_SLOT)

    def _holds(self, name: str, time_s: int) -> bool:
        began_s = self._began_s.get(name, 0)
        return time_s - began_s < _TURN_S and self._slots.index(began_s) == self._slots.index(time_s)

    def made(self, time_s: int, standing: "Standing", planned: "dict[str, tuple[float, float]] | None") -> "list[int]":
        """Four numbers for each claim. `planned` has each lump's power in this slot and its most; None is no plan."""
        numbers: list[int] = []
        self._claimed = []
        for lump in standing.lumps:
            kw, most_kw = (planned or {}).get(lump.name, (0.0, 0.0))
            eager = lump.eager or (planned is None and lump.wish_kw > 0)
            wanted = lump.wish_kw > 0 if eager else kw > _NOISE_KW or lump.on  # a dwell time may keep it on
            if not wanted or lump.name in self._passing or len(self._claimed) == MAX_CLAIMS:
                continue
            part = 1.0 if eager else min(kw / lump.least_kw, 1.0)
            rank = part + self._credit(lump.name, time_s) + _RUNNING * lump.on
            rank += _FLAT_OUT * (not eager and kw > max(most_kw, lump.least_kw) - _NOISE_KW)
            powers_kw = (lump.least_kw, 0.0 if eager else kw, max(lump.wish_kw if eager else most_kw, lump.least_kw))
            numbers.append(round(rank * 1000) + HELD_RANK * (self._holds(lump.name, time_s) and lump.wish_kw > 0))
            numbers += [round(power_kw * WATTS) for power_kw in powers_kw]
            self._claimed.append((lump.name, part))
        return numbers

    def judged(self, time_s: int, turns_w: "list[int]", room_w: "int | None") -> None:
        """The collector's verdict on the claims last made. Without `turns_w`, there is room for all."""
        self.turns_kw = {name: w / WATTS for (name, _), w in zip(self._claimed, turns_w)}
        gains = {name: part - (w > 0) for (name, part), w in zip(self._claimed, turns_w)}
        names = set(gains) | set(self._credits)
        self._credits = {name: (self._credit(name, time_s), gains.get(name, 0.0)) for name in names}
        served = [name for name, _ in self._claimed if self.turns_kw.get(name) != 0]
        self._began_s = {name: self._began_s[name] if self._holds(name, time_s) else time_s for name in served}
        self._wished_s = {name: self._wished_s.get(name, time_s) for name, kw in self.turns_kw.items() if kw}
        self._judged_s, self.room_kw = time_s, None if room_w is None else room_w / WATTS

    def outdated(self, time_s: int, standing: "Standing", share_kw: float) -> bool:
        """Whether a lump leaves its turn unused, or is held off by the share without having been told to wait."""
        outdated = False
        for lump in standing.lumps:
            if lump.wish_kw > 0:
                self._passing.discard(lump.name)
                if lump.name in self._wished_s:
                    self._wished_s[lump.name] = time_s
                held_off = not lump.on and (standing.grid_kw or 0.0) + lump.least_kw > share_kw
                outdated = outdated or (held_off and self.turns_kw.get(lump.name) != 0)
            elif time_s - self._wished_s.get(lump.name, time_s) > CALM_S:
                self._passing.add(lump.name)
                outdated = True
        if not outdated or 0 <= time_s - max(self._asked_s, self._judged_s - CALM_S + 5) < CALM_S:
            return False
        self._asked_s = time_s
        return True
