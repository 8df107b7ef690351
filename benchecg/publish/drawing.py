"""What all figures share: their style, their labels, and how they are saved."""

import io
from collections.abc import Callable
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from benchecg.publish.tables import one_line

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREY = "#0072b2", "#e69f00", "#8c8c8c"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#555555")
PAGE_INCHES = 7.0
COLUMN_INCHES = 3.4
PNG_DPI = 300
LABEL_CHARACTERS = 40

_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "font.family": "sans-serif",
    "font.size": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "benchecg",
    "text.usetex": False,
}


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png", dpi=110)


def drawn(draw: Callable[[Figure], None], *, synthetic: bool) -> Figure:
    with rc_context(_STYLE):
        figure = NotebookFigure(layout="constrained")
        draw(figure)
        if synthetic:
            figure.suptitle("\n".join(filter(None, ["SYNTHETIC data", figure.get_suptitle()])))
    return figure


def encoded(figure: Figure, format: str, *, dpi: int = PNG_DPI, description: str | None = None) -> bytes:
    """The file's bytes, which hold no date."""
    metadata: dict[str, dict[str, Any]] = {
        "svg": {"Date": None, "Creator": None, "Description": description},
        "pdf": {"CreationDate": None},
        "png": {},
    }
    buffer = io.BytesIO()
    with rc_context(_STYLE):
        figure.savefig(buffer, format=format, dpi=dpi, metadata=metadata[format])
    return buffer.getvalue()


def label(name: str, limit: int = LABEL_CHARACTERS) -> str:
    """A name cut to fit, which matplotlib will not read as mathematics."""
    short = name if len(name) <= limit else name[: limit - 1] + "…"
    return one_line(short).replace("$", r"\$")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
