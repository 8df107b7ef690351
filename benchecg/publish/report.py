"""One self-contained HTML page of results."""

import base64
from collections.abc import Iterable
from pathlib import Path

from benchecg.files import StrPath
from benchecg.files.writing import write_text
from benchecg.publish import figures, leaderboard, tables
from benchecg.publish.gallery import Gallery
from benchecg.results import schema, store
from benchecg.results.entries import boards
from benchecg.scoring import metrics

_FIGURES = {
    "From seen to unseen patients": figures.fall,
    "Score against compute time": figures.cost,
    "Score against noise": figures.noise,
}


def report(
    results: StrPath | Iterable[StrPath] = "results",
    output: StrPath = "report.html",
    *,
    dataset: StrPath | None = None,
    data_dir: StrPath | None = None,
) -> Path:
    """Write the report. `dataset` says where a folder dataset is, for the gallery of misclassified beats."""
    import jinja2

    stored = store.read_some(results)
    found, gallery = boards(stored.values()), Gallery(data_dir, dataset)
    paths = {id(result): path for path, result in stored.items()}
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": tables.number, "percent": tables.percent, "span": tables.span}
    page = environment.get_template("report.html").render(
        boards=found,
        failures=leaderboard.failures(stored.values()),
        figures={
            title: base64.b64encode(svg.encode()).decode() for title, draw in _FIGURES.items() if (svg := draw(found))
        },
        leaderboard=leaderboard,
        full_matrix=schema.full_matrix,
        f1=lambda counts: [metrics.plain(value) for value in metrics.f1(schema.full_matrix(counts))],
        mistakes=lambda result: gallery.mistakes(paths[id(result)], result),
    )
    write_text(Path(output), page)
    return Path(output)
