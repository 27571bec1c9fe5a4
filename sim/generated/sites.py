"""Sites for studies and benchmarks, checked as a site file would be."""

import tomllib
from pathlib import Path
from typing import Any

from edge.site import Site
from edge.site.schema import build


def site_of(text: str = "", /, **tables: Any) -> Site:
    """From TOML `text`, from `tables` as it would give them, or from both."""
    return build(Site, tomllib.loads(text) | tables, Path("site.toml"))
