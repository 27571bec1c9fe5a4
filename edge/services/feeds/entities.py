"""A feed from Home Assistant. Its entities are looked at often, as an extra cheap slot comes at short notice."""

import json
from zoneinfo import ZoneInfo

from drivers.errors import InputError, RunError
from drivers.feeds.cache import Cache
from drivers.feeds.query import Answer
from drivers.homeassistant.mirror import Mirror
from drivers.homeassistant.opening import server_for
from drivers.homeassistant.series.outlook import ACTIONS, Action, Outlook
from drivers.homeassistant.series.rows import Wanted
from edge.services.feeds.sources import MESSAGE_SAVE_S, Clock, Source
from edge.site import Site
from edge.site.feeds import Feed

LOOK_S, ACTION_S, ACTION_RETRY_S = 15, 900, 60
_PATIENCE_S = 30.0


def wanted_of(feed: Feed, site: Site) -> Wanted:
    return Wanted(feed.quantities[0], ZoneInfo(site.site.timezone), feed.column or "", feed.unit or "")


class EntitySource(Source):
    def __init__(self, name: str, feed: Feed, site: Site) -> None:
        super().__init__(name, feed, site)
        asked = json.dumps([feed.entity, feed.attribute, feed.action, feed.data], default=str)
        self.cache = Cache(self.cache.path.parent, name, self.query._replace(topic=asked))
        self._mirror = Mirror(server_for(site.home_assistant), _PATIENCE_S)
        action = None
        if feed.action:
            usual = next((known for known in ACTIONS.values() if known.name == feed.action), Action(feed.action, {}))
            action = usual._replace(data=feed.data or usual.data)
        self._outlook = Outlook(self._mirror, wanted_of(feed, site), feed.entity or (), feed.attribute or "", action)
        self._looked_s = self._rest_s = self._saved_s = 0
        self._saved = self.kept.found

    def refresh(self, clock: Clock) -> bool:
        now_s, before = int(clock()), self.kept.found
        if 0 <= now_s - self._looked_s < self._rest_s:
            return False
        try:
            answer = Answer({self.query.gives: self._outlook.read(now_s)})
        except (InputError, RunError) as error:
            answer = Answer({}, str(error))
        self._take(answer, now_s)
        self._looked_s, self._rest_s = now_s, self._next_rest_s()
        if self.kept.found != self._saved and abs(now_s - self._saved_s) >= MESSAGE_SAVE_S:
            self._saved, self._saved_s = self.kept.found, now_s
            self.cache.save(self.kept._replace(problem=""))
        return self.kept.found != before

    def _next_rest_s(self) -> int:
        if self.kept.problem:
            return ACTION_RETRY_S if self._outlook.called else LOOK_S
        return round(60 * (self.feed.refresh_minutes or 0)) or (ACTION_S if self._outlook.called else LOOK_S)

    def close(self) -> None:
        self._mirror.close()
