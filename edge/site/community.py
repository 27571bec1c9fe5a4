"""The [community] table: what neighbours have agreed to share."""

from edge.site.schema import Problems, Table, key
from edge.site.values import MAX_KW, Rate, name_key, power_key, rates_key

MAX_HOMES = 5000
MAX_TIERS = 4


class Market(Table):
    """What neighbours pay and are paid for energy that they trade. Both are held between the grid's prices."""

    buy: tuple[Rate, ...] = rates_key(0.0)
    sell: tuple[Rate, ...] = rates_key(0.0)


class Tier(Table):
    """A community of communities, such as the streets under a transformer."""

    name: str = name_key()
    members: int = key(low=1, high=MAX_HOMES, hint="give the number of communities directly under this one")
    import_limit_kw: float | None = power_key(None)
    export_limit_kw: float | None = power_key(None)

    def problems(self) -> Problems:
        if not (self.name.isascii() and self.name.replace("-", "").isalnum()):
            yield "name", "must be letters, digits and -, as brokers name it in their bridges"


class Community(Table):
    name: str = name_key()
    import_limit_kw: float | None = power_key(None)
    export_limit_kw: float | None = power_key(None)
    margin: float = key(0.08, low=0, high=0.5, hint="give a fraction of the limit: 0.08 is 8%")
    market: Market | None = None
    shared_bill: bool = False
    connection: bool = False
    homes: int | None = key(None, low=1, high=MAX_HOMES, hint="give the number of homes that found the community")
    largest_kw: float = key(100.0, above=0, high=MAX_KW, hint="give the most that any one member draws or feeds in")
    patience_seconds: float = key(4.0, low=0.1, high=120)
    deadline_seconds: float = key(90.0, low=1, high=1800)
    forget_hours: float = key(168.0, low=1, high=1e5)
    above: tuple[Tier, ...] = ()

    def problems(self) -> Problems:
        if self.deadline_seconds < 2 * self.patience_seconds:
            yield "deadline_seconds", "must be at least twice patience_seconds"
        names = [self.name] + [tier.name for tier in self.above]
        if len(names) > MAX_TIERS:
            yield "above", f"can have at most {MAX_TIERS - 1} tiers"
        if len(set(names)) < len(names):
            yield "above", "each tier needs a name of its own"
        if self.above and (self.market or self.shared_bill or self.connection):
            yield "above", "tiers share only limits; leave out market, shared_bill and connection"
