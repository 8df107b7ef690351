"""A table of plain text, and its Markdown and LaTeX forms, in which that text stays text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from benchecg.messages.text import printable

DASH = "–"
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "×": r"$\times$", "±": r"$\pm$",
    "≈": r"$\approx$", "−": "$-$", DASH: "--", **{character: "\\" + character for character in "&%$#_{}"},
}  # fmt: skip


class Code(str):
    """A cell that is a command."""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = field(default_factory=list)


def number(value: float | None, digits: int = 3, scale: float = 1) -> str:
    return DASH if value is None else f"{scale * value:.{digits}f}"


def percent(value: float | None, digits: int = 1) -> str:
    return number(value, digits, 100)


def span(interval: Sequence[float] | None) -> str:
    return DASH if not interval else f"{interval[0]:.3f} to {interval[1]:.3f}"


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def markdown_text(text: str) -> str:
    if isinstance(text, Code) and not re.search(r"[`|<\\\x00-\x1f]", text):
        return f"`{text}`"
    escaped = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown(table: Table, level: int = 2) -> str:
    rows = [[markdown_text(cell) for cell in row] for row in (table.header, *table.rows)]
    lines = ["| " + " | ".join(row) + " |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]
    title = [f"{'#' * level} {markdown_text(table.title)}"] if table.title else []
    notes = [markdown_text(" ".join(table.notes))] if table.notes else []
    return "\n\n".join([*title, *notes, "\n".join(lines)]) + "\n"


def latex(table: Table) -> str:
    """Needs the booktabs package."""

    def text(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in one_line(cell))

    header, *rows = (" & ".join(map(text, row)) + r" \\" for row in (table.header, *table.rows))
    caption = text(" ".join([f"{table.title}.", *table.notes]))
    columns = "".join("l" if name == "Method" else "r" for name in table.header)
    opening = [r"\begin{table*}", r"\centering\small", rf"\caption{{{caption}}}", rf"\begin{{tabular}}{{{columns}}}"]
    return "\n".join(
        [*opening, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""]
    )
