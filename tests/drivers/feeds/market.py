"""A loopback server that plays every service, written from each one's documentation."""

import json
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

CET = ZoneInfo("Europe/Berlin")
KEY = "s3cret/key+1"


def at(local):
    return int(datetime.fromisoformat(local).replace(tzinfo=CET).timestamp())


def iso(time_s, zone=UTC):
    return datetime.fromtimestamp(time_s, zone).isoformat().replace("+00:00", "Z")


def midnight(time_s, days_on=0):
    local = datetime.fromtimestamp(time_s, CET)
    return int((local.replace(hour=0, minute=0, second=0) + timedelta(days=days_on)).timestamp())


def per_mwh(time_s):
    return time_s // 900 % 97 - 20


class Market(ThreadingHTTPServer):
    """`now_s` is the test's clock. `fault`, (status, headers, body) or a function of the call, replaces answers."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.now_s, self.step_s = at("2025-10-25T14:00"), 900  # tomorrow has 25 hours
        self.calls, self.fault, self.homes = [], None, ["h1"]
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def starts(self, from_s, to_s):
        published_s = midnight(self.now_s, 2 if datetime.fromtimestamp(self.now_s, CET).hour >= 13 else 1)
        return range(int(from_s), min(int(to_s), published_s), self.step_s)

    def answer(self, path, asked, headers, body):
        parts = path.strip("/").split("/")
        authorised = headers.get("Authorization") == f"Bearer {KEY}"
        if path == "/price" and asked["bzn"] == "NL":
            starts = list(self.starts(asked["start"], asked["end"]))
            return 200, {"unix_seconds": starts, "price": [per_mwh(s) for s in starts], "unit": "EUR / MWh"}
        if path == "/v1/marketdata":
            return 200, self.awattar(int(asked["start"]) // 1000, int(asked["end"]) // 1000)
        if path == "/api/DayAheadPrices" and asked["market"] == "DayAhead":
            return self.nordpool(at(asked["date"]), asked["deliveryArea"])
        if path == "/v1-beta/gql" and "QUARTER_HOURLY" in json.loads(body)["query"]:
            return 200, self.tibber() if authorised else {"errors": [{"message": "invalid token"}], "data": None}
        if path == "/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/":
            return 200, self.octopus(asked)
        if "estimate" in parts:
            return 200, self.forecast_solar(float(parts[-1]))
        if path == "/rooftop_sites/roof/forecasts" and asked["format"] == "json":
            return (200, self.solcast()) if authorised else (401, None)
        if path == "/v1/forecast":
            return 200, self.open_meteo()
        return 400, {"detail": "no such zone or path"}

    def awattar(self, from_s, to_s):
        rows = [
            {"start_timestamp": s * 1000, "end_timestamp": (s + self.step_s) * 1000, "marketprice": per_mwh(s)}
            for s in self.starts(from_s, to_s)
        ]
        return {"object": "list", "data": rows}

    def nordpool(self, day_s, area):
        rows = [
            {"deliveryStart": iso(s), "deliveryEnd": iso(s + self.step_s), "entryPerArea": {area: per_mwh(s)}}
            for s in self.starts(day_s, midnight(day_s, 1))
        ]
        return (200, {"multiAreaEntries": rows}) if rows else (204, None)

    def tibber(self):
        def day(days_on, extra):
            starts = self.starts(midnight(self.now_s, days_on), midnight(self.now_s, days_on + 1))
            return [{"startsAt": iso(s, CET), "total": per_mwh(s) / 1000 + extra, "energy": 0.01} for s in starts]

        homes = [
            {"id": name, "currentSubscription": {"priceInfo": {"today": day(0, extra), "tomorrow": day(1, extra)}}}
            for extra, name in enumerate(self.homes)
        ]
        return {"data": {"viewer": {"homes": homes}}}

    def octopus(self, asked):
        span = (datetime.fromisoformat(asked[name]).timestamp() for name in ("period_from", "period_to"))
        starts, page = self.starts(*span)[::-1], int(asked.get("page", 1))
        rows = [
            {"valid_from": iso(s), "valid_to": iso(s + self.step_s), "value_inc_vat": per_mwh(s) / 10}
            for s in starts[(page - 1) * 50 : page * 50]
        ]
        return {"next": f"{self.url}/next" if page * 50 < len(starts) else None, "results": rows}

    def forecast_solar(self, kwp):
        """Half the peak from 07:30 to 17:00."""
        energy = {}
        for day_s in (midnight(self.now_s), midnight(self.now_s, 1)):
            energy |= {iso(day_s + 27000): 0, iso(day_s + 8 * 3600): 250 * kwp}
            energy |= {iso(day_s + hour * 3600): 500 * kwp for hour in range(9, 18)}
        return {"result": {"watt_hours_period": energy}}

    def solcast(self):
        first_s = self.now_s - self.now_s % 1800
        rows = [{"period_end": iso(first_s + 1800 * n), "period": "PT30M", "pv_estimate": n} for n in range(1, 49)]
        return {"forecasts": rows}

    def open_meteo(self):
        """At 14:00 the hour behind was bright; one night value is negative, as the real service's can be."""
        times = [midnight(self.now_s) + 3600 * hour for hour in range(48)]
        light = [{14: 1000, 21: -84}.get(hour, 0) for hour in range(48)]
        hourly = {"time": times, "global_tilted_irradiance": light, "temperature_2m": [20] * 48}
        return {"utc_offset_seconds": 0, "hourly": hourly}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        market, address = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        market.calls.append(self.path)
        fault = market.fault(self) if callable(market.fault) else market.fault
        if fault:
            status, headers, content = fault
        else:
            status, document = market.answer(address.path, dict(parse_qsl(address.query)), self.headers, body)
            headers, content = {}, json.dumps(document) if document else ""
        self.send_response(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content.encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass
