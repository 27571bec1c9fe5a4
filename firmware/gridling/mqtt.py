"""A link to the broker through umqtt that reconnects. It waits on the network, so the tick never calls it."""

import time

from umqtt.simple import MQTTClient, MQTTException

from gridling.clock import Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_KEEPALIVE_S, TIMEOUT_MS, _RETRY_MS = 60, 5000, 15_000
_MOST_AT_ONCE = 32
# umqtt's ways to say that a link broke
_FAILURES = (OSError, MQTTException, AssertionError, IndexError, TypeError, MemoryError)


class Impatient:
    """A socket that never waits for ever, as umqtt would have it do once a message has begun."""

    def __init__(self, stream: "Any") -> None:
        self._stream, self._waits, self.close = stream, True, stream.close

    def setblocking(self, waits: bool) -> None:
        self._waits = waits

    def read(self, size: int) -> "bytes | None":
        received, patience = b"", Timer(TIMEOUT_MS)
        self._stream.setblocking(False)
        while len(received) < size:
            data = self._stream.read(size - len(received))
            if data == b"":
                raise OSError("the broker closed the link")
            if data:
                received += data
            elif not self._waits:
                return None
            else:
                _wait(patience)
        return received

    def write(self, data: bytes, size: "int | None" = None) -> None:
        left, patience = memoryview(data)[: len(data) if size is None else size], Timer(TIMEOUT_MS)
        self._stream.setblocking(False)
        while len(left):
            sent = self._stream.write(left)
            left = left[sent or 0 :]
            if not sent:
                _wait(patience)


def _wait(patience: Timer) -> None:
    if not patience.left_ms():
        raise OSError("the broker stopped in the middle of a message")
    time.sleep_ms(5)


class Link:
    """`presence` is the topic that says "online" or "offline". Add to `topics` before the first `poll`."""

    def __init__(self, table: "Any", client_id: str, presence: str, password: "str | None", ssl: "Any") -> None:
        if table.tls and ssl is None:
            raise ValueError("mqtt.tls is set, so the board needs `ssl`, a context")
        port = table.port or (8883 if table.tls else 1883)
        # umqtt takes a string's length for its length in bytes.
        user, secret = (table.username or "").encode(), (password or "").encode()
        self._client = MQTTClient(client_id.encode(), table.host, port, user, secret, _KEEPALIVE_S, ssl)
        self._client.set_callback(lambda topic, payload: self._arrived.append((topic.decode(), payload)))
        self._client.set_last_will(presence.encode(), b"offline", True)
        self._presence, self.connected = presence, False
        self.topics: list[str] = []
        self._arrived: list[tuple[str, bytes]] = []
        self._retry = self._ping = Timer()

    def poll(self) -> "list[tuple[str, bytes, bool]]":
        """Topic and payload of what has come, and whether the broker had kept it from earlier."""
        messages: list[tuple[str, bytes, bool]] = []
        try:
            if not self.connected and not self._retry.left_ms():
                self._connect()
                messages += self._take(True)
            if self.connected:
                self._listen(messages)
        except _FAILURES as error:
            self._drop(error)
        return messages

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Lost while the broker is away."""
        try:
            if self.connected:
                self._client.publish(topic.encode(), payload, retain)
        except _FAILURES as error:
            self._drop(error)

    def _connect(self) -> None:
        self._client.connect(True, TIMEOUT_MS // 1000)
        self._client.sock = Impatient(self._client.sock)
        for topic in self.topics:
            self._client.subscribe(topic.encode())
        self.connected = True
        self.publish(self._presence, b"online", True)

    def _listen(self, messages: "list[tuple[str, bytes, bool]]") -> None:
        for _ in range(_MOST_AT_ONCE):
            header = self._client.check_msg()
            if not self._arrived:
                break
            messages += self._take(bool(header and header & 1))
        if not self._ping.left_ms():
            self._client.ping()  # on a dead link, a write fails sooner or later
            self._ping = Timer(_KEEPALIVE_S * 500)

    def _take(self, retained: bool) -> "list[tuple[str, bytes, bool]]":
        arrived, self._arrived = self._arrived, []
        return [(topic, payload, retained) for topic, payload in arrived]

    def _drop(self, error: BaseException) -> None:
        print(f"gridling: no broker: {repr(error)}")
        self.connected, self._retry, self._arrived = False, Timer(_RETRY_MS), []
        if self._client.sock:
            self._client.sock.close()
