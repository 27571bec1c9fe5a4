"""This folder's tables in the site file, and how its devices look to a driver. A board does not need it."""

from edge.site.cars import Ev

TABLES = {"ev": Ev}
FAMILY = "charger"
