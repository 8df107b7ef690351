"""A string and a path that a notebook renders, and that are an ordinary `str` and `Path` to everything else."""

import html
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    _ConcretePath = Path
else:
    _ConcretePath = type(Path())  # before Python 3.12, Path itself cannot be subclassed

FRAME_HEIGHT_PIXELS = 720


class Markdown(str):
    def _repr_markdown_(self) -> str:
        return str(self)


class ReportPath(_ConcretePath):
    def _repr_html_(self) -> str | None:
        """The page in a frame, which keeps its styles and script apart from the notebook's."""
        if self.suffix.lower() not in (".html", ".htm") or not self.is_file():
            return None  # a path derived from the report's, such as its parent
        page = html.escape(self.read_text("utf-8"))
        style = f"width: 100%; height: {FRAME_HEIGHT_PIXELS}px; border: 0"
        return f'<iframe title="benchecg report" sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'
