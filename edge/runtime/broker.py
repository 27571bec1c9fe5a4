"""Opens the link that a site's [mqtt] table describes."""

from typing import TYPE_CHECKING

from drivers.errors import InputError
from drivers.mqtt.link import Link, Will
from drivers.text import read_secret
from edge.site.broker import Broker

if TYPE_CHECKING:
    import ssl

PLAIN_PORT, TLS_PORT = 1883, 8883


def open_link(broker: Broker, client_name: str, will: Will | None = None) -> Link:
    """Returns at once. A broker drops the older of two clients with one name, so `client_name` must be unique."""
    return Link(
        broker.host,
        broker.port or (TLS_PORT if broker.tls else PLAIN_PORT),
        client_name,
        username=broker.username,
        password=read_secret(broker.password_file) if broker.password_file else broker.password,
        tls=_tls_context(broker) if broker.tls else None,
        will=will,
    )


def _tls_context(broker: Broker) -> "ssl.SSLContext":
    import ssl

    loading = broker.ca_file
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if loading := broker.cert_file:
            context.load_cert_chain(loading, broker.key_file, password="")  # never prompt for a passphrase
    except OSError as error:
        raise InputError(f"{loading}: cannot load this certificate or its key: {error.strerror}") from None
    return context
