import socket

from drivers.mqtt.link import Link


def packet(stream):
    kind, length = stream.read(2)  # all of them are short
    return kind >> 4, stream.read(length)


def test_what_a_lost_broker_never_acknowledged_is_not_sent_again():
    with socket.create_server(("127.0.0.1", 0)) as server, Link(*server.getsockname(), "it") as link:
        server.settimeout(60)
        orders = iter((b"32", b"6"))
        link.on_connect(lambda: link.publish("amps", next(orders), qos=1))
        heard = []
        for last in (False, True):
            client = server.accept()[0]
            client.settimeout(60)
            with client, client.makefile("rb") as stream:
                packet(stream)
                client.sendall(b"\x20\x02\x00\x00")
                heard.append(packet(stream)[1][8:])
                if last:
                    link.publish("amps", b"end")
                    heard.append(packet(stream)[1][6:])
    assert heard == [b"32", b"6", b"end"]
