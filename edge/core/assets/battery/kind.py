"""This folder's tables in the site file, and how its devices look to a driver. A board does not need it."""

from edge.site.home import Battery

TABLES = {"battery": Battery}
FAMILY = "battery"
