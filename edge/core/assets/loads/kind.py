"""This folder's tables in the site file, and how its devices look to a driver. A board does not need it."""

from edge.site.loads import Curtailable, Deferrable, Generator, Thermal

TABLES = {"thermal": Thermal, "deferrable": Deferrable, "curtailable": Curtailable, "generator": Generator}
FAMILY = "load"
