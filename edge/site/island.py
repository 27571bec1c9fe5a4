"""The [island] table: how the site rides out an outage."""

from edge.site.schema import Table, key


class Island(Table):
    control: str = key("plan", choices=("plan", "rules"))
    expected_hours: float = key(24.0, low=0.5, high=720, hint="give the mean length of an outage here")
    risk: float = key(0.02, above=0, high=0.5, hint="give a chance: 0.02 is one in fifty")
