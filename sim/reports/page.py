"""One-file HTML reports, and the progress bar that every long command shows."""

import html
import io
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2730; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #d5dbe0; text-align: right }
th:first-child, td:first-child, .words { text-align: left }
svg { max-width: 100%; height: auto }
"""


def progress(items: Iterable[Any] | None, label: str, total: int | None = None) -> Any:
    """A tqdm bar on standard error, shown only on a terminal."""
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, leave=False, file=sys.stderr, disable=None)


def require_writable(path: str | Path | None) -> None:
    """Refuse an output path before the long work, not after it."""
    if path is not None and (Path(path).is_dir() or not Path(path).parent.is_dir()):
        raise InputError(f"{path}: cannot write there: it is a folder, or its folder does not exist")


def figure(rows: int = 1, height_in: float = 2.6, share_x: bool = True) -> tuple["Figure", list[Any]]:
    """A figure of stacked plots in the reports' style."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(10, height_in * rows), layout="constrained")
    plots = list(drawing.subplots(rows, 1, sharex=share_x, squeeze=False)[:, 0])
    for plot in plots:
        plot.grid(alpha=0.25)
        plot.spines[["top", "right"]].set_visible(False)
    return drawing, plots


class Page:
    """Collects a report. All text is escaped."""

    def __init__(self, title: str) -> None:
        self._title = html.escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{html.escape(text)}</h2>")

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

        self._parts.append("\n".join(["<table>", line("th", header), *(line("td", row) for row in rows), "</table>"]))

    def plot(self, drawing: "Figure") -> None:
        from matplotlib.text import Text

        for label in drawing.findobj(Text):
            label.set_parse_math(False)  # a "$" in a name or currency is not a formula
        svg = io.StringIO()
        drawing.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        self._parts.append(svg.getvalue()[svg.getvalue().index("<svg") :])

    def write(self, path: str | Path) -> None:
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style><h1>{self._title}</h1>"
        )
        Path(path).write_text("\n".join([head, *self._parts, "</html>\n"]), encoding="utf-8")
