"""As much of Home Assistant's WebSocket and HTTP APIs as gridling uses."""

import contextlib
import http.server
import json
import math
import socket
import threading
from datetime import datetime

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

TOKEN = "stand-in.secret.token"


class _Posts(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        state = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        allowed = self.server.admin and self.headers["Authorization"] == f"Bearer {TOKEN}"
        self.server.posts += 1
        if allowed:
            self.server.set(self.path.rpartition("/")[2], state["state"], **state["attributes"])
        self.send_response_only(200 if allowed else 401)
        self.send_header("Content-Length", "0")
        self.end_headers()


class StandIn:
    """`calls` has every action. `answers` holds a result, or a function that gives it, by command or action."""

    def __init__(self, folder, **options):
        self.states, self.calls, self.logins, self.posts, self._statistics = {}, [], 0, 0, {}
        self.answers = {
            "get_config": {"unit_system": {"temperature": "°C"}, "time_zone": "Europe/Amsterdam", "currency": "EUR"},
            "recorder/statistics_during_period": self._recorded,
        }
        self.obeys = self.finishes = self.admin = True
        self._clients, self._unfinished = {}, []
        self._server = serve(self._serve, "127.0.0.1", 0, **options)
        self._upgrade, self._server.handler = self._server.handler, self._route
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        self.url, self.token_file = f"http://127.0.0.1:{self._server.socket.getsockname()[1]}", folder / "token"
        self.token_file.write_text(TOKEN + "\n")
        self.table = f'[home_assistant]\nurl = "{self.url}"\ntoken_file = "{self.token_file}"\n'

    def set(self, entity, state, unit=None, **attributes):
        attributes |= {"unit_of_measurement": unit} if unit else {}
        self.states[entity] = {"s": str(state), "a": self.states.get(entity, {"a": {}})["a"] | attributes}
        for client, number in list(self._clients.items()):
            with contextlib.suppress(ConnectionClosed):
                client.send(json.dumps({"id": number, "type": "event", "event": {"a": {entity: self.states[entity]}}}))

    def __getitem__(self, entity):
        return self.states[entity]["s"]

    def get(self, entity):
        return self.states.get(entity) and {"state": self[entity], "attributes": self.states[entity]["a"]}

    def record(self, entity, unit, kind, start_s, values):
        """Hourly statistics: a "mean", or a counter's "change"."""
        factor = 0.001 if unit in ("W", "Wh") else 1
        rows = ({"start": 1000 * (start_s + 3600 * hour), kind: factor * value} for hour, value in enumerate(values))
        self._statistics[entity] = [row for row in rows if not math.isnan(row[kind])]

    def set_dashboard(self, *sources):
        self.answers["energy/get_prefs"] = {"energy_sources": sources}

    def _recorded(self, asked):
        from_ms, to_ms = (1000 * datetime.fromisoformat(asked[end]).timestamp() for end in ("start_time", "end_time"))
        names = self._statistics.keys() & asked["statistic_ids"] if asked["period"] == "hour" else ()
        return {name: [row for row in self._statistics[name] if from_ms <= row["start"] < to_ms] for name in names}

    def _route(self, link, address):
        with contextlib.suppress(OSError), link:
            if link.recv(4, socket.MSG_PEEK | socket.MSG_WAITALL) == b"POST":
                getattr(self._server, "handler_threads", set()).discard(threading.current_thread())  # from version 17
                _Posts(link, address, self)
            else:
                self._upgrade(link, address)

    def finish(self):
        self.finishes = True
        for client, message in self._unfinished:
            self._answer(client, message)

    def _serve(self, client):
        with contextlib.suppress(ConnectionClosed):
            client.send('{"type": "auth_required"}')
            good = json.loads(client.recv())["access_token"] == TOKEN
            self.logins += 1
            client.send(json.dumps({"type": "auth_ok" if good else "auth_invalid", "ha_version": "2026.1"}))
            for message in map(json.loads, client if good else ()):
                if message["type"] == "call_service" and not self.finishes:
                    self._unfinished.append((client, message))
                else:
                    self._answer(client, message)

    def _answer(self, client, message):
        kind, reply = message["type"], {"id": message["id"], "type": "result", "success": True}
        if kind == "subscribe_entities":
            self._clients[client] = message["id"]
            client.send(json.dumps(reply))
            reply = {"id": message["id"], "type": "event", "event": {"a": dict(self.states)}}
        elif kind == "ping":
            reply = {"id": message["id"], "type": "pong"}
        else:
            try:
                reply["result"] = self._act(message) if kind == "call_service" else self._known(kind, message)
            except LookupError as error:
                reply |= {"success": False, "error": {"code": "not_found", "message": f"no {error}"}}
        client.send(json.dumps(reply))

    def _known(self, name, question):
        if name == "get_states":
            return [{"entity_id": e, "state": s["s"], "attributes": s["a"]} for e, s in list(self.states.items())]
        answer = self.answers[name]
        return answer(question) if callable(answer) else answer

    def _act(self, message):
        action, data = f"{message['domain']}.{message['service']}", message["service_data"]
        self.calls.append((action, data))
        if action in self.answers:
            return {"response": self._known(action, data)}
        if self.obeys and "entity_id" in data:
            self.set(data["entity_id"], data.get("value", data.get("option", action.rpartition("_")[2])))
        return {}

    def close(self):
        self._server.shutdown()
        for client in self._clients:
            client.close()
