"""How messages travel between simulated peers: in memory, or through a real broker."""

import contextlib
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from drivers.errors import InputError, RunError
from drivers.mqtt.link import Link
from edge.core.peers import messages
from sim.fleet.broker import LocalBroker

Delivery = tuple[str, str, bytes]  # recipient, sender and payload

TRANSPORTS = ("memory", "mqtt")
MAX_LINKS = 300  # in one process: each takes three of the 1,024 descriptors that paho can watch
_COMMUNITY = "fleet"
_WAIT_S = 60


class Memory:
    """`deliver` gives each message on its way once. `passes` may lose or repeat it, by giving the number of copies."""

    def __init__(self, names: Sequence[str], passes: Callable[[str, str], int] = lambda sender, recipient: 1) -> None:
        self.names, self.passes = list(names), passes
        self.messages = self.bytes = 0  # as received
        self._under_way: list[Delivery] = []

    def send(self, sender: str, recipient: str | None, payload: bytes) -> None:
        for name in self.names if recipient is None else [recipient]:
            self._under_way += [(name, sender, payload)] * self.passes(sender, name)

    def deliver(self) -> list[Delivery]:
        deliveries, self._under_way = self._under_way, []
        self.messages += len(deliveries)
        self.bytes += sum(len(payload) for _, _, payload in deliveries)
        return deliveries


class Links:
    """A connection to a broker for each name. All that they receive goes into `inbox`."""

    def __init__(self, host: str, port: int, names: Sequence[str]) -> None:
        self.inbox: queue.SimpleQueue[Delivery] = queue.SimpleQueue()
        self._links: dict[str, Link] = {}
        self._subscribed: set[str] = set()
        try:
            for name in names:
                link = self._links[name] = Link(host, port, f"gridling-peer-{name}", keepalive_s=600)
                for topic in messages.subscriptions(_COMMUNITY, name):
                    link.subscribe(topic, partial(self._received, name))
            self._await_subscriptions()
        except BaseException:
            self.close()
            raise

    def _received(self, name: str, topic: str, payload: bytes, _retained: bool) -> None:
        if payload:
            self.inbox.put((name, messages.sender_of(topic), payload))
        else:
            self._subscribed.add(name)

    def _await_subscriptions(self) -> None:
        deadline_s = time.monotonic() + _WAIT_S + len(self._links)
        while waiting := self._links.keys() - self._subscribed:
            if time.monotonic() > deadline_s:
                raise RunError(f"the broker did not take {len(waiting)} of the members")
            for name in waiting:
                self.send(name, name, b"")
            time.sleep(0.02 + len(waiting) / 500)

    def send(self, sender: str, recipient: str | None, payload: bytes) -> None:
        self._links[sender].publish(messages.topic(_COMMUNITY, sender, recipient), payload)

    def close(self) -> None:
        for link in self._links.values():
            link.close()


class Mqtt(Memory):
    """Waits for all that was sent before the simulated clock moves, so a busy machine gives the same result."""

    def __init__(self, host: str, port: int, names: Sequence[str]) -> None:
        super().__init__(names)
        self._links = Links(host, port, names)
        self._due = 0

    def send(self, sender: str, recipient: str | None, payload: bytes) -> None:
        self._links.send(sender, recipient, payload)
        self._due += len(self.names) if recipient is None else 1

    def deliver(self) -> list[Delivery]:
        try:
            self._under_way = [self._links.inbox.get(timeout=_WAIT_S) for _ in range(self._due)]
        except queue.Empty:
            raise RunError("the broker stopped passing messages on") from None
        self._due = 0
        self._under_way.sort(key=lambda delivery: delivery[:2])
        return super().deliver()

    def close(self) -> None:
        self._links.close()


@contextlib.contextmanager
def open_transport(kind: str, names: Sequence[str]) -> Iterator[Memory]:
    if kind == "memory":
        yield Memory(names)
        return
    if len(names) > MAX_LINKS:
        raise InputError(f"--transport mqtt takes at most {MAX_LINKS} members; use --transport memory")
    with LocalBroker() as broker, contextlib.closing(Mqtt(broker.host, broker.port, names)) as transport:
        yield transport
