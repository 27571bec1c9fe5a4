"""The words for a home's flows of power."""

from drivers.files.units import says

# Without accents, as `words` leaves them: English, German, Dutch, French, Spanish, Portuguese, Italian, the Nordic
# languages, Polish and Czech.
_BATTERY = r"\w*batter[iy]\w*|bateri[ae]|batt?|\w*speicher|akku\w*|\w*accu|accumulo|powerwall|storage|magazyn\w*"
_GRID = r"grid|net|netz|stromnetz|reseau|red|rede|rete|nat|natet|nett|nettet|verkko|siec|sieci|sit"
_HOME = r"load|house|household|home|consumers?|haus|haushalt|huis|woning|maison|casa|hogar|vivienda|hus|huset|dom"
_USE = (
    r"consum\w*|usage|used?|demand|\w*verbrauch|\w*verbruik|conso|consomm\w*|\w*forbru[gk]|\w*forbrukning|anvandning"
    r"|\w*kulutus|zuzycie|spotreba"
)
_SUN = r"pv\w*|solar\w*|zon\w*panelen|zon|solaire|[pf]h?oto[vw]olta\w*|fve?|sol|solcell\w*|solel|aurinko\w*"
_ARTICLE = "(?: (?:the|der|die|dem|das|de|het|la|le))?"
_TO = f"(?:to|into|in|ins|zum|zur|naar|vers|a|al|alla|till?){_ARTICLE}"
_OUT_OF = f"(?:from|aus|vom|uit|van|depuis|desde|dalla|fran|fra|z|ze){_ARTICLE}"
_EXPORT = (
    rf"export\w*|returned|received|surplus|sold|sell|feed ?in|{_TO} (?:{_GRID})|grid (?:return|feed)|2 [789] \d"
    r"|\w*einspeis\w*|eingespeist\w*|uberschuss|terug\w*|invoeding|inject\w*|vertid[ao]s?|excedente?s?|vendu\w*|vente"
    r"|inyec\w*|injec[ac]\w*|injetad[ao]|immess[ao]|immission[ei]|cedut[ao]|eksport\w*|salg|solgt|sald|inmatning"
    r"|myynti|oddan\w+|dodavka|pretok\w*"
)
_POWERS = {  # the first that fits
    "": r"gas|water|reactiv[ea]|reaktiv|reattiva|blind\w*|self|direct\w*|direkt\w*|eigen\w*|autocons\w*|egen\w*"
    r"|forecast|prognose|curtailed|costs?|charges|ev|car|vehicle|wallbox|charger|diverter|heat ?pump|warmepumpe"
    r"|warmtepomp|m[ia][nx]|soc|remaining|ladezustand|voltage|frequency|temperature|generator|services"
    rf"|(?:{_USE}) {_OUT_OF} (?:{_SUN})|^(?:{_SUN}) (?:{_USE})",
    "discharge": rf"discharg\w*|\w*entlad\w*|{_OUT_OF} (?:{_BATTERY})"
    r"|battery out"
    r"|ontla[ad]\w*|decharg\w*|descarga\w*|scaric\w*|urladd\w*|utlad\w*|aflad\w*|rozladow\w*|vybij\w*|purku",
    "charge": rf"charg\w*|\w*ladung|\w*geladen|{_TO} (?:{_BATTERY})|battery in|oplad\w*|ladd\w*|lading|ladowanie"
    rf"|nabij\w*|lataus|(?=.*\b(?:{_BATTERY})\b).*\b(?:laden|carga\w*|carica\w*)",
    "battery": _BATTERY,
    "export": _EXPORT,
    "import": rf"import\w*|offtake|delivered|purchased?|bought|{_OUT_OF} (?:{_GRID})|grid (?:consumption|usage)"
    r"|1 [789] \d|\w*bezug|\w*bezogen\w*|\w*afname|levering|geleverd|preli?ev\w*|soutir\w*|achat|compra\w*"
    r"|acquistat[ao]|kopt|kob|kobt|kjop|kjopt|uttag|osto|pobran\w+|pobor|odber",
    "pv": rf"{_SUN}|produ[ckzt]\w*|generat\w*|yield|\w*erzeug\w*|\w*ertrag|opwek\w*|opgewekt|opbrengst"
    r"|genera[cdz]\w*|geracao|prodott[ao]|solproduk\w*|tuotanto|vyroba",
    "grid": _GRID,
    "load": f"{_HOME}|{_USE}",
}
# Of a flow such as "PV to battery": the quantity that it is part of where it starts, and where it ends.
_PLACES = {_SUN: ("pv", ""), _GRID: ("import", "export"), _BATTERY: ("discharge", "charge"), _HOME: ("", "load")}


def flow_named(name: str) -> str | None:
    """A quantity; "" for something else, such as gas; None where the name does not say."""
    return next((quantity for quantity, pattern in _POWERS.items() if says(name, pattern)), None)


def says_export(name: str) -> bool:
    return says(name, _EXPORT)


def says_sun(name: str) -> bool:
    return says(name, _SUN)


def ends_named(name: str) -> tuple[str, str] | None:
    """The two quantities that a flow such as "PV to battery" is part of."""
    if says(name, _TO):
        for origin, (gives, _) in _PLACES.items():
            for target, (_, takes) in _PLACES.items():
                if says(name, f"(?:{origin}) {_TO} (?:{target})"):
                    return gives, takes
    return None
