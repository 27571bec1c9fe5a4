"""What the headers of well-known exports leave unsaid. Patterns are matched against `words` of the text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from drivers.files.options import Options
from drivers.files.units import words


@dataclass(frozen=True)
class Column:
    pattern: str
    quantity: str | None = None  # "" for none of ours; None leaves it to the name
    unit: str | None = None  # as --unit takes it


@dataclass(frozen=True)
class Format:
    name: str
    signature: str  # patterns joined by " & ", which the header all holds in any order
    columns: Sequence[Column] = ()  # the first that fits
    zone: str | None = None  # which the format always keeps, wherever the owner lives
    usual_zone: str | None = None  # for want of --timezone
    dates: str | None = None
    stamps: str | None = None
    adds: bool = False  # columns of one quantity are parts of it

    def applied(self, options: Options) -> Options:
        return replace(
            options,
            timezone=self.zone or options.timezone or self.usual_zone,
            dates=options.dates or self.dates,
            stamps=options.stamps or self.stamps,
        )

    def column(self, name: str) -> Column:
        return next((column for column in self.columns if re.search(column.pattern, words(name))), Column(""))


_ROW_KWH, _OTHERS = "kWh per row", Column("", "")
_CALIFORNIA, _SPAIN, _AUSTRIA = "America/Los_Angeles", "Europe/Madrid", "Europe/Vienna"
FORMATS = (
    Format(
        "AEMO", "settlementdate & rrp", [Column("^(.* )?rrp$", "buy", "AUD/MWh"), _OTHERS], zone="+10:00", stamps="end"
    ),
    Format("SMARD", "(original|berechnete )auflosungen|(original|calculated) resolutions", zone="Europe/Berlin"),
    Format(
        "Energi Data Service",
        "price area & (spot|day ahead) price (dkk|eur)",
        [Column("price dkk", "buy", "DKK/MWh"), Column("price eur", "buy", "EUR/MWh")],
    ),
    Format("Enedis", "horodate|heure de la mesure & valeur", usual_zone="Europe/Paris", stamps="end"),
    Format(
        "i-DE",
        "cups & consumo wh & generacion wh",
        [Column("consumo", "import"), Column("generacion", "export"), _OTHERS],
        usual_zone=_SPAIN,
    ),
    Format(
        "Datadis",
        r"\bcups\b & fecha|date & hora|time & consum|\bae k",
        [
            Column("autocons|self", ""),
            Column(r"consum|\bae k", "import", _ROW_KWH),
            Column(r"vertida|surplus|\bas k", "export", _ROW_KWH),
        ],
        usual_zone=_SPAIN,
        dates="day-first",
        stamps="end",
    ),
    Format("E-REDES", "hora & consumo registado", [Column("consumo", "import")], usual_zone="Europe/Lisbon",
           stamps="end"),
    Format("e-distribuzione", "^giorno 00 00 00 15", [Column("value", None, _ROW_KWH)], usual_zone="Europe/Rome",
           dates="day-first"),
    Format("Netz NÖ", "messzeitpunkt & (verbrauch|einspeisung) kwh", usual_zone=_AUSTRIA, stamps="end"),
    Format(
        "Stromnetz Graz",
        "ablesezeitpunkt & zaehlerstand",
        [Column("^verbrauch", None, _ROW_KWH), Column("^zaehlerstand", "", "kWh counter")],
        stamps="end",
    ),
    Format("SlimmeMeterPortal", "^datum tijd levering normaal", [Column("levering", None, _ROW_KWH)], stamps="end"),
    Format("DSMR-reader", "electricity 1 dutch users", [Column("returned", "export", _ROW_KWH),
           Column("electricity", "import", _ROW_KWH)]),
    Format("HomeWizard", r"^time import (t1 )?kwh .*export (t\d )?kwh l1 max w",
           [Column("port ", None, "kWh counter")]),
    Format("PG&E", "^type date start time end time (usage|import)", dates="month-first"),
    Format(
        "SDG&E",
        "start time & duration & consumption & generation",
        [Column("consumption", "import", _ROW_KWH), Column("generation", "export", _ROW_KWH),
         Column(r"\bnet$", "grid", _ROW_KWH)],
        usual_zone=_CALIFORNIA,
        dates="month-first",
    ),
    Format("SCE", "^energy (delivered|received) time period", usual_zone=_CALIFORNIA),
    Format(
        "SCE",
        "time period start & time period end & delivered",
        [Column("delivered|received", None, _ROW_KWH)],
        usual_zone=_CALIFORNIA,
        dates="month-first",
    ),
    Format(
        "Home Assistant's energy dashboard",
        "^entity id type unit",
        [
            Column(rf"\b{kind} [km]?wh$", quantity)
            for kind, quantity in (
                ("grid consumption", "import"), ("grid return", "export"), ("solar production", "pv"),
                ("battery in", "charge"), ("battery out", "discharge"),
            )
        ] + [_OTHERS],
        adds=True,
    ),
)  # fmt: skip


def format_of(header: list[str]) -> Format:
    """A nameless format that says nothing, if none is known."""
    text = " ".join(map(words, header[:30]))
    fitting = (known for known in FORMATS if all(re.search(part, text) for part in known.signature.split(" & ")))
    return next(fitting, Format("", ""))
