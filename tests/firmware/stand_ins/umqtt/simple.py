"""Stands in for umqtt.simple, with lists in place of the broker."""

inbox, outbox, subscribed, connections = [], [], [], []
broker_up = True


class MQTTException(Exception):
    pass


class Socket:
    def settimeout(self, seconds):
        pass

    def close(self):
        pass


class MQTTClient:
    sock = Socket()

    def __init__(self, client_id, server, port=0, user=None, password=None, keepalive=0, ssl=None):
        self.login = [server, port, user.decode(), password.decode()]

    def set_callback(self, callback):
        self.callback = callback

    def set_last_will(self, topic, msg, retain=False, qos=0):
        self.will = topic

    def connect(self, clean_session=True, timeout=None):
        self.ping()
        connections.append(self.login)
        subscribed.clear()

    def ping(self):
        if not broker_up:
            raise OSError(104)

    def subscribe(self, topic, qos=0):
        subscribed.append(topic.decode())

    def publish(self, topic, msg, retain=False, qos=0):
        self.ping()
        outbox.append([topic.decode(), msg.decode()])

    def check_msg(self):
        self.ping()
        if not inbox:
            return None
        topic, payload, retained = inbox.pop(0)
        self.callback(topic.encode(), payload.encode())
        return 0x30 | retained
