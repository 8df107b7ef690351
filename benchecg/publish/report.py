"""One self-contained HTML page of results."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from benchecg.files import StrPath
from benchecg.files.writing import write_text
from benchecg.publish import pages, sections, tables, wording
from benchecg.publish.choosing import Results, Shown, format_of, group_name
from benchecg.publish.gallery import Gallery, Mistake
from benchecg.publish.methods import best_of_each_family
from benchecg.publish.notebook import ReportPath
from benchecg.results import schema
from benchecg.results.entries import Board
from benchecg.results.legacy import trusted_curves
from benchecg.scoring import metrics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = {".html": "html", ".htm": "html"}
SHORT_TABLE_ROWS = 12  # a longer table is summarised by family
OPEN_PROTOCOLS = 3  # with more than this, each protocol opens on a click


def report(
    results: Results = "results",
    output: StrPath = "report.html",
    *,
    published: bool = False,
    dataset: StrPath | None = None,
    data_dir: StrPath | None = None,
) -> Path:
    """Write one self-contained HTML page of results.

    Args:
        results: Result files and folders, result dicts, or the DataFrame that `run` returns.
        output: The `.html` file to write.
        published: Set the published results beside these, wherever they were scored on the same beats.
        dataset: Where the results' folder dataset is, for the gallery of misclassified beats.
        data_dir: A folder with one subfolder per dataset, for the same.

    Returns:
        The page's path. A notebook shows the page.

    Example:
        >>> _ = benchecg.run("rr", "lda", dataset="synthetic:minutes=1:patients=4", jobs=1)
        >>> benchecg.report().name
        'report.html'
    """
    import jinja2

    format_of(output, FORMATS, advice="; `leaderboard` writes LaTeX and CSV, and `plot` writes PDF, SVG and PNG")
    shown = Shown(results, published=published)
    gallery = Gallery(data_dir, dataset)

    def mistakes(result: schema.Result) -> list[Mistake]:
        path = shown.path_of(result)
        return gallery.mistakes(path, result) if path else []

    by_protocol: dict[str, list[Board]] = {}
    for board in shown.boards:
        by_protocol.setdefault(group_name(board), []).append(board)

    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": tables.number, "percent": tables.percent}
    environment.tests["strong"] = lambda cell: isinstance(cell, tables.Strong)
    page = environment.get_template("report.html").render(
        by_protocol=by_protocol,
        start_open=len(by_protocol) <= OPEN_PROTOCOLS,
        anchors=_anchors(shown.boards),
        summaries=_summaries(shown.boards, always=len(by_protocol) > OPEN_PROTOCOLS),
        figures=_figures(shown.boards),
        failures=sections.failures(shown.results),
        sections=sections,
        wording=wording,
        trusted_curves=trusted_curves,
        full_matrix=schema.full_matrix,
        f1=lambda matrix: [metrics.plain(value) for value in metrics.f1(matrix)],
        mistakes=mistakes,
    )
    write_text(Path(output), page)
    return ReportPath(output)


def _anchors(boards: Sequence[Board]) -> dict[object, str]:
    """The id of each board's and each entry's element."""
    anchors: dict[object, str] = {}
    for number, board in enumerate(boards, 1):
        anchors[board] = f"board-{number}"
        anchors |= {entry: f"run-{number}-{rank}" for rank, entry in enumerate(board.entries, 1)}
    return anchors


def _summaries(boards: Sequence[Board], *, always: bool) -> list[sections.EntryTable]:
    """The headline tables by family, unless the whole tables are short and in plain sight."""
    headlines = pages.headline_boards(boards)
    if not always and all(len(board.entries) <= SHORT_TABLE_ROWS for board in headlines):
        return []
    summaries = []
    for board in headlines:
        table = sections.family_ranking(board.entries)
        notes = ["The best entry of each family of methods.", *wording.test_set(board)]
        footnotes = [*table.footnotes, wording.majority(board), *wording.reliability(board)]
        summaries.append(replace(table, title=wording.title(board), notes=notes, footnotes=footnotes))
    return summaries


def _figures(boards: Sequence[Board]) -> dict[str, str]:
    """Each figure that the results allow, as the address of an image, by its title."""
    from benchecg.publish import drawing, figures

    drawn: dict[str, Figure | None] = {}
    for board in pages.headline_boards(boards)[:1]:
        is_short = len(board.entries) <= SHORT_TABLE_ROWS
        entries = board.entries if is_short else best_of_each_family(board.entries).entries
        drawn[f"Scores on {wording.title(board)}"] = figures.scores(board, entries)
        drawn["From seen to unseen patients"] = figures.fall_by_family(boards, all_up_to=SHORT_TABLE_ROWS)
        drawn["Score against compute time"] = figures.cost(board)
        drawn["Score against noise"] = figures.noise(boards)
    encoded = {title: drawing.encoded(figure, "svg") for title, figure in drawn.items() if figure is not None}
    return {title: f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}" for title, svg in encoded.items()}
