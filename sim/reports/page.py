"""One-file HTML reports, and the progress bar that every long command shows."""

import html
import io
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import edge
from drivers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATIC = Path(edge.__file__).parent / "services" / "page" / "static"
_PAGE_STYLE = (_STATIC / "page.css").read_text(encoding="utf-8")
_STYLE = """
main.report { grid-template-columns: minmax(0, 1fr); }
.report .card { display: grid; grid-template-columns: minmax(0, 1fr); gap: .75rem; }
.report .scroll { max-height: none; }
.report .scroll svg { width: 100%; min-width: 50rem; height: auto; fill: var(--ink); }
.report text { font-family: inherit !important; }
.report table { font-size: .875rem; }
.report :is(th, td):last-child:not(.words) { text-align: right; }
.report .words { min-width: 8rem; text-align: left; white-space: normal; }
.report .figures { grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); }
"""
# The live page's colours by name. A plot that uses them follows the reader's light or dark scheme.
TONES = {
    name: colour if len(colour) > 4 else "#" + colour[1] * 6
    for name, colour in re.findall(r"--([a-z]+): (#\w+)", _PAGE_STYLE.partition("@media")[0])
}
_THEMED = {colour: name for name, colour in TONES.items()} | {"#000000": "ink"}
_LOG_EVERY_S = 10.0
_LOG_FORMAT = "{desc}: {percentage:.0f}% after {elapsed}, about {remaining} left"


class _Lines:
    """Turns a bar that overwrites itself into whole lines."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass


def progress(items: Iterable[Any] | None, label: str, total: int | None = None) -> Any:
    """A tqdm bar on standard error. A log or a pipe gets a line now and then, and nothing from short work."""
    from tqdm import tqdm

    style: dict[str, Any] = {"file": sys.stderr}
    if not sys.stderr.isatty():
        style = {"file": _Lines(), "bar_format": _LOG_FORMAT, "position": 0}
        style |= dict.fromkeys(("delay", "mininterval"), _LOG_EVERY_S)
    return tqdm(items, desc=label, total=total, leave=False, miniters=1, smoothing=0, **style)


def require_writable(path: str | Path | None) -> None:
    """Refuse an output path before the long work, not after it."""
    if path is not None and (Path(path).is_dir() or not Path(path).parent.is_dir()):
        raise InputError(f"{path}: cannot write there: it is a folder, or its folder does not exist")


def figure(rows: int = 1, height_in: float = 2.6, share_x: bool = True) -> tuple["Figure", list[Any]]:
    """A figure of stacked plots in the reports' style."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(12, height_in * rows), layout="constrained")
    plots = list(drawing.subplots(rows, 1, sharex=share_x, squeeze=False)[:, 0])
    for plot in plots:
        plot.grid(axis="y", color=TONES["rule"])
        plot.set(axisbelow=True)
        plot.set_prop_cycle(color=[TONES[name] for name in ("accent", "ev", "solar", "house", "load", "generator")])
        plot.spines[["top", "right", "left"]].set_visible(False)
        plot.spines["bottom"].set_color(TONES["edge"])
        plot.tick_params(length=0, labelcolor=TONES["soft"])
    return drawing, plots


class Page:
    """Collects a report. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._title = html.escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        """Begins a card."""
        self._parts.append('</section><section class="card">' * bool(self._parts) + f"<h2>{html.escape(text)}</h2>")

    def figures(self, values: Mapping[str, str]) -> None:
        """A few headline numbers, by their labels."""
        pairs = (
            f"<div><dt>{html.escape(name)}</dt><dd>{html.escape(text)}</dd></div>" for name, text in values.items()
        )
        self._parts.append(f'<dl class="figures">{"".join(pairs)}</dl>')

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{html.escape(text)}</p>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        rows = list(rows)
        wordy = [
            any(str(cell)[:1].isalpha() and len(str(cell)) > 12 for cell in column)
            for column in zip(*rows, strict=False)
        ]
        classes = [' class="words"' * words for words in wordy] + [""] * len(header)

        def line(tag: str, cells: Sequence[object]) -> str:
            marked = zip(map(str, cells), classes, strict=False)
            return "<tr>" + "".join(f"<{tag}{mark}>{html.escape(cell)}</{tag}>" for cell, mark in marked) + "</tr>"

        self._wide("\n".join(["<table>", line("th", header), *(line("td", row) for row in rows), "</table>"]))

    def _wide(self, markup: str) -> None:
        """It scrolls sideways on a phone."""
        self._parts.append(f'<div class="scroll" tabindex="0">{markup}</div>')

    def plot(self, drawing: "Figure") -> None:
        from matplotlib import rc_context
        from matplotlib.text import Text

        for label in drawing.findobj(Text):
            label.set_parse_math(False)  # a "$" in a name or currency is not a formula
        svg = io.StringIO()
        with rc_context({"svg.fonttype": "none"}):
            drawing.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        self._wide(re.sub(r"(?<=fill: |roke: )#\w{6}", _themed, svg.getvalue()[svg.getvalue().index("<svg") :]))

    def write(self, path: str | Path) -> None:
        icon = (_STATIC / "icon.svg").read_text(encoding="utf-8").replace("<svg", '<svg width="32" height="32"')
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta name="color-scheme" content="light dark"><title>{self._title}</title>'
            f'<style>{_PAGE_STYLE}{_STYLE}</style><header>{icon}<h1 class="title">{self._title}</h1></header>'
            '<main class="report"><section class="card">'
        )
        Path(path).write_text("\n".join([head, *self._parts, "</section></main></html>\n"]), encoding="utf-8")


def _themed(colour: re.Match[str]) -> str:
    return f"var(--{_THEMED[colour[0]]})" if colour[0] in _THEMED else colour[0]
