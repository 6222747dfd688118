"""What all figures share: their style and axes, and their output as files.

Series differ in line or marker as well as in colour, so they survive greyscale.
"""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jpaired._support import checks
from jpaired._support.errors import InputError
from jpaired._support.files import write_whole
from jpaired._support.wording import capitalised, printable
from jpaired.results.words import MeasureWords

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# From the colour-blind-safe palette of Okabe and Ito; they also differ in lightness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREY = "#666666"
LIGHT = "#D0D0D0"
BLACK = "#000000"

# Above this many marks a layer is stored as pixels, which keeps a page small.
MANY = 500
_HALF = (5.0, 3.9)  # inches; two such figures fit side by side
_FORMATS = ("pdf", "svg", "png")
# The metadata that Matplotlib adds to each kind of file. Without them, a figure always has the same bytes.
_SIGNATURES = {
    "svg": ("Date", "Creator", "Format", "Type"),
    "png": ("Software",),
    "pdf": ("CreationDate", "Creator", "Producer"),
}


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object, most: int = 28) -> str:
    """Shorten users' text, and keep Matplotlib from reading a $ as mathematics."""
    shown = printable(str(text))
    if len(shown) > most:
        half = most // 2
        start = shown[:half]
        end = shown[-(half - 1) :]
        shown = f"{start}\u2026{end}"
    return shown.replace("$", r"\$")


def in_unit(label: str, unit: str | None) -> str:
    if unit is None or unit.casefold() in label.casefold():
        return label
    return f"{label} ({literal(unit)})"


def axis_label(words: MeasureWords, unit: str | None, name: str | None = None) -> str:
    if not name:
        name = words.short if words.is_functional else capitalised(words.short)
    return in_unit(name, unit) if words.in_time else name


def legend_above(ax: Axes, entries: Sequence[tuple[Any, str]], columns: int) -> None:
    """Outside the axes a legend can cover no data."""
    handles, labels = zip(*entries, strict=True)
    # Older releases of Matplotlib drop an entry whose label starts with an underscore, so the labels come second.
    placeholders = ["entry"] * len(labels)
    legend = ax.legend(
        handles, placeholders, frameon=False, fontsize=9, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def log_limits(positive: Sequence[float]) -> tuple[float, float]:
    low = min(positive)
    high = max(positive)
    margin = 2.0 if low == high else (high / low) ** 0.08
    return low / margin, high * margin


def mark_ratios(axis: Axis, low: float, high: float) -> None:
    """Give a log axis plain numbers. Matplotlib's own ticks leave a narrow range with one label, or none."""
    from matplotlib import ticker

    if high < 6 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


# Figures as files.


def _lay_out_once(figure: Figure) -> None:
    """A figure that still has a layout engine is drawn twice when it is saved."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    FigureCanvasSVG(figure)  # the layout then measures text as the file will have it
    figure.set_dpi(72)
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    figure.set_layout_engine(None)


def image(draw: Callable[[Figure], object], size: tuple[float, float], kind: str, dpi: int = 150) -> bytes:
    """Draw without pyplot or the user's style, and return an SVG, PNG or PDF file."""
    from matplotlib import style
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": "jpaired", "pdf.fonttype": 42}
    with style.context(["default", settings]), warnings.catch_warnings():
        # An SVG keeps its text as text, so the browser finds the glyphs that Matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        if kind == "svg":
            _lay_out_once(figure)
        out = io.BytesIO()
        unsigned = dict.fromkeys(_SIGNATURES[kind])
        figure.savefig(out, format=kind, dpi=dpi, metadata=unsigned)
    return out.getvalue()


class Picture(NamedTuple):
    """A figure that is not drawn yet, with its caption. `name` is that of its file.

    One that only repeats what the page has is not `on_page`, but is still saved as a file.
    """

    name: str
    caption: str
    plot: Callable[..., Any]
    size: tuple[float, float] = _HALF
    on_page: bool = True

    @property
    def wide(self) -> bool:
        return self.size != _HALF

    def content(self, kind: str) -> bytes:
        dpi = 150 if kind == "svg" else 300
        return image(lambda figure: self.plot(ax=figure.subplots()), self.size, kind, dpi)

    def source(self) -> str:
        encoded = base64.b64encode(self.content("svg")).decode()
        return f"data:image/svg+xml;base64,{encoded}"


def save_pictures(pictures: Iterable[Picture], folder: str | os.PathLike[str], kind: str) -> list[Path]:
    checks.choice("format", kind, _FORMATS)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another place.") from None
    paths = []
    for picture in pictures:
        path = Path(folder) / f"{picture.name}.{kind}"
        write_whole(path, picture.content(kind))
        paths.append(path)
    return paths
