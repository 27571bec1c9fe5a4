"""An MQTT broker in memory: no sockets and no threads, and a message arrives as it is published."""

from collections.abc import Callable

from drivers.mqtt.link import Link, Receiver


class MemoryBroker:
    def __init__(self) -> None:
        self.retained: dict[str, bytes] = {}
        self.links: list[MemoryLink] = []
        self.messages = self.bytes = 0  # as received
        self.routes: dict[str, list[Receiver]] = {}  # by topic; worked out anew after any change of subscriptions

    def link(self) -> "MemoryLink":
        self.links.append(link := MemoryLink(self))
        return link

    def publish(self, topic: str, payload: bytes | str, retain: bool = False) -> None:
        data = payload.encode() if isinstance(payload, str) else payload
        if retain:
            self.retained[topic] = data
        receivers = self.routes.get(topic)
        if receivers is None:
            listening = [entry for link in self.links if link.connected for entry in link.subscriptions]
            receivers = self.routes[topic] = [receive for pattern, receive in listening if matches(pattern, topic)]
        for receive in receivers:
            self.messages, self.bytes = self.messages + 1, self.bytes + len(data)
            receive(topic, data, False)


class MemoryLink(Link):
    def __init__(self, broker: MemoryBroker) -> None:
        self.address, self.connected, self.problem = "in memory", True, ""
        self.subscriptions: list[tuple[str, Receiver]] = []
        self._broker, self._greeters = broker, []

    def subscribe(self, topic: str, callback: Receiver, qos: int = 0) -> None:
        self.subscriptions.append((topic, callback))
        self._broker.routes.clear()
        self._replay(topic, callback)

    def unsubscribe(self, topic: str, callback: Receiver | None = None) -> None:
        self.subscriptions = [s for s in self.subscriptions if s[0] != topic or (callback and s[1] != callback)]
        self._broker.routes.clear()

    def publish(self, topic: str, payload: bytes | str, qos: int = 0, retain: bool = False) -> bool:
        if self.connected:
            self._broker.publish(topic, payload, retain)
        return self.connected

    def on_connect(self, callback: Callable[[], object]) -> None:
        self._greeters.append(callback)
        if self.connected:
            callback()

    def disconnect(self) -> None:
        self.connected, self.problem = False, "connection lost"
        self._broker.routes.clear()

    def reconnect(self) -> None:
        if self not in self._broker.links:  # closed meanwhile
            return
        self.connected, self.problem = True, ""
        self._broker.routes.clear()
        for pattern, callback in self.subscriptions:
            self._replay(pattern, callback)
        for greet in self._greeters:
            greet()

    def close(self) -> None:
        self.disconnect()
        if self in self._broker.links:
            self._broker.links.remove(self)

    def _replay(self, pattern: str, callback: Receiver) -> None:
        for topic, payload in list(self._broker.retained.items()):
            if self.connected and payload and matches(pattern, topic):
                callback(topic, payload, True)


def matches(pattern: str, topic: str) -> bool:
    wanted, levels = pattern.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(a in ("+", b) for a, b in zip(wanted, levels, strict=True))
