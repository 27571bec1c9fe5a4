"""Runs the `homeassistant` package, in its own Python and a network namespace that has only loopback.

Tests reach it through FOLDER/socket, with the token in FOLDER/token.
"""

import asyncio
import datetime
import fcntl
import json
import socket
import struct
import sys
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component

PORT = 8123
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def raise_loopback():
    assert len(Path("/proc/net/route").read_text().splitlines()) <= 1, "this namespace has a network"
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))


async def pipe(reader, writer):
    try:
        while data := await reader.read(65536):
            writer.write(data)
    except OSError:
        pass
    writer.close()


async def forward(reader, writer):
    inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", PORT)
    await asyncio.gather(pipe(reader, inner_writer), pipe(inner_reader, writer))


async def main(folder):
    config = json.loads((folder / "config.json").read_text())
    config["http"] = {"server_host": ["127.0.0.1"], "server_port": PORT}
    hass = core.HomeAssistant(str(folder))
    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config.set_time_zone("Europe/Amsterdam")
    hass.config.currency, hass.config.location_name = "EUR", "Our house"
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    from homeassistant.helpers import recorder

    recorder.async_initialize_recorder(hass)
    for component in ("homeassistant", "http", "websocket_api", "api", *config):
        assert await async_setup_component(hass, component, config), component
    from homeassistant.components.config import config_entries as entries
    from homeassistant.components.config import entity_registry

    for part in (entries, entity_registry):
        part.async_setup(hass)
    user = await hass.auth.async_create_user("owner", group_ids=["system-admin"])
    kind = {"client_name": "gridling", "token_type": "long_lived_access_token"}
    refresh = await hass.auth.async_create_refresh_token(user, access_token_expiration=datetime.timedelta(1), **kind)
    await hass.async_start()
    await hass.http.start()
    await asyncio.start_unix_server(forward, "socket")
    (folder / "token").write_text(hass.auth.async_create_access_token(refresh))
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)  # so it ends with the tests, however they end
    await hass.async_stop()


if __name__ == "__main__":
    raise_loopback()
    asyncio.run(main(Path.cwd()))
