"""A broker for each street and for each tier above, bridged upwards: in memory, or as real Mosquitto processes."""

import contextlib
import queue
import time
from collections.abc import Callable, Sequence
from functools import partial

from drivers.errors import RunError
from drivers.mqtt.link import Link
from edge.core.peers import messages
from sim.fleet.broker import LocalBroker

Path = tuple[str, ...]  # the name of a community, and those of the tiers above it
Delivery = tuple[str, str, bytes]  # the street whose broker has it, the topic and the payload

_PROBE = b"probe "
_WAIT_S = 120


def bridged_topics(path: Path) -> list[str]:
    """Mosquitto's lines for the bridge from a community's broker to the next above. Its own topics stay behind."""
    lines = []
    for name, tier in zip(path, path[1:], strict=False):
        lines += [f"topic {messages.topic(tier, name, recipient)} out 0" for recipient in (None, "+")]
        lines += [f"topic {topic} in 0" for topic in messages.subscriptions(tier, name)]
    return lines


class Bridges:
    """`deliver` gives each message once to each street that may hear it. `passes` may lose or repeat it."""

    def __init__(self, paths: Sequence[Path], passes: Callable[[str, str], int] = lambda street, topic: 1) -> None:
        self.paths, self.passes = {path[0]: path for path in paths}, passes
        self.failed: set[str] = set()  # the tiers whose brokers are down
        self.sent_bytes = [0] * len(paths[0])  # by the level of the community that they are for
        self.sent_messages = [0] * len(paths[0])
        self._under_way: list[Delivery] = []

    def fail(self, tier: str) -> None:
        self.failed.add(tier)

    def mend(self, tier: str) -> None:
        self.failed.discard(tier)

    def _joined(self, own: Path, other: Path) -> bool:
        common = next(level for level, name in enumerate(own) if name == other[level])
        return not self.failed & {*own[1 : common + 1], *other[1 : common + 1]}

    def publish(self, street: str, topic: str, payload: bytes) -> None:
        own, recipient = self.paths[street], messages.recipient_of(topic)
        level = own.index(messages.community_of(topic))
        self.sent_bytes[level] += len(payload)
        self.sent_messages[level] += 1
        for path in self.paths.values() if level else [own]:
            meant = not level or (path[level] == own[level] and recipient in (None, path[level - 1]))
            if meant and self._joined(own, path):
                self._under_way += [(path[0], topic, payload)] * self.passes(path[0], topic)

    def deliver(self) -> list[Delivery]:
        deliveries, self._under_way = self._under_way, []
        return deliveries


class Mosquittos(Bridges):
    """The homes of a street share one connection to its broker.

    It waits for all that should arrive before the simulated clock moves, so a busy machine gives the same result.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__(paths)
        self.brokers: dict[str, LocalBroker] = {}
        self._links: dict[str, Link] = {}
        self._inbox: queue.SimpleQueue[Delivery] = queue.SimpleQueue()
        self._probed: set[tuple[str, bytes]] = set()
        with contextlib.ExitStack() as opened:
            for path in paths:
                for level in reversed(range(len(path))):
                    if path[level] not in self.brokers:
                        self.brokers[path[level]] = opened.enter_context(LocalBroker(self._bridge(path[level:])))
                link = self._links[path[0]] = Link(LocalBroker.host, self.brokers[path[0]].port, "homes", keepalive_s=0)
                opened.callback(link.close)
                above = [messages.subscriptions(tier, name) for name, tier in zip(path, path[1:], strict=False)]
                for topics in [[messages.topic(path[0], "#", None)], *above]:
                    for topic in topics:
                        link.subscribe(topic, partial(self._received, path[0]))
            self._await_bridges()
            self.close = opened.pop_all().close

    def _bridge(self, path: Path) -> str:
        if len(path) == 1:
            return "# the top"
        address = f"address {LocalBroker.host}:{self.brokers[path[1]].port}"
        settings = [f"connection {path[0]}", address, f"remote_clientid {path[0]}", "cleansession true"]
        return "\n".join([*settings, "notifications false", "restart_timeout 1", *bridged_topics(path)])

    def _received(self, street: str, topic: str, payload: bytes, _retained: bool) -> None:
        if payload.startswith(_PROBE):
            self._probed.add((street, payload))
        else:
            self._inbox.put((street, topic, payload))

    def _await_bridges(self) -> None:
        """Until each street hears every other in the top tier."""
        deadline_s, probe = time.monotonic() + _WAIT_S, _PROBE + str(time.monotonic()).encode()
        awaited = {(street, probe + other.encode()) for street in self.paths for other in self.paths}
        while not awaited.issubset(self._probed.copy()):
            if time.monotonic() > deadline_s:
                raise RunError("the brokers' bridges did not connect")
            for street, path in self.paths.items():
                self._links[street].publish(messages.topic(path[-1], path[-2], None), probe + street.encode())
            time.sleep(0.05 + len(awaited) / 2000)

    def fail(self, tier: str) -> None:
        super().fail(tier)
        self.brokers[tier].stop()

    def mend(self, tier: str) -> None:
        super().mend(tier)
        self.brokers[tier].start()
        if not self.failed:
            self._await_bridges()

    def publish(self, street: str, topic: str, payload: bytes) -> None:
        super().publish(street, topic, payload)
        self._links[street].publish(topic, payload)

    def deliver(self) -> list[Delivery]:
        expected = super().deliver()
        try:
            arrived = [self._inbox.get(timeout=_WAIT_S) for _ in expected]
        except queue.Empty:
            raise RunError("a broker stopped passing messages on") from None
        if sorted(arrived) != sorted(expected):
            raise RunError("a bridge passed on a message that was not meant for it")
        return expected  # the same, in an order that no race decides
