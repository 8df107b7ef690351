"""A published leaderboard: a folder of suites and results, and the pages that are generated from them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchecg.execution.api import planner_for
from benchecg.execution.detectors import score_detectors
from benchecg.execution.execute import execute
from benchecg.files.reading import read_text, read_toml
from benchecg.files.writing import write_text
from benchecg.papers import assess_stored, read_paper
from benchecg.planning.cell import Cell
from benchecg.planning.grid import read_suite
from benchecg.planning.planner import Planner, distinct
from benchecg.publish import claims, figures
from benchecg.publish.leaderboard import LEGEND, detection_table, failures, table
from benchecg.publish.tables import Table, markdown
from benchecg.results import store
from benchecg.results.entries import Board, boards, method_name
from benchecg.results.schema import SELECTORS, Result
from benchecg.workers.settings import Settings

_MAIN = ("interpatient", "patient-adapting", "intrapatient", "kfold")
_OPENING = """\
# Leaderboard

Generated from the files in `results/` by `benchecg leaderboard --site leaderboard`; do not edit. With `--run`
that command first runs all that `suites/` defines. [Reproductions](REPRODUCTIONS.md) sets the papers' claims
against what was measured.
"""


def rebuild(folder: Path, settings: Settings) -> list[Result]:
    """Run the suites, the papers' recipes and the detectors, resuming where a run stopped.

    Of the rest of a paper's grid, only the cells that are already published are run.
    """
    planner = planner_for(settings)
    papers = [read_paper(name, planner) for name in planner.registry["paper"]]
    published = _finished(store.read_all(folder / "results").values() if (folder / "results").exists() else ())
    offered = ((recipe.role, planner.cell(recipe.point)) for paper in papers for recipe in paper.recipes)
    recipes = [cell for role, cell in offered if role != "full" or _selectors(cell.selectors) in published]
    cells = distinct([*planner.cells(read_suite(folder / "suites")), *recipes])
    results = execute(cells, planner.registry, replace(settings, results=folder / "results"))
    detectors = score_detectors(data_dir=settings.data_dir, plugins=settings.plugins, jobs=settings.jobs)
    write_text(folder / "detection.json", store.dumps(detectors) + "\n")
    return results


def write(folder: Path, settings: Settings) -> None:
    for name, text in pages(folder, settings).items():
        write_text(folder / name, text)


def stale(folder: Path, settings: Settings) -> list[str]:
    """The Markdown pages that the results no longer generate. Figures vary with matplotlib, and are not compared."""
    wanted = {name: text for name, text in pages(folder, settings).items() if name.endswith(".md")}
    return [name for name, text in wanted.items() if not (folder / name).exists() or read_text(folder / name) != text]


def pages(folder: Path, settings: Settings) -> dict[str, str]:
    planner = planner_for(settings)
    results = list(store.read_some(folder / "results").values())
    found = sorted(
        boards(results), key=lambda b: b.detected or b.first["synthetic"] or b.first["protocol"] not in _MAIN
    )
    papers = [assess_stored(read_paper(name, planner), planner, results) for name in planner.registry["paper"]]
    drawn = {name: svg for name in ("fall", "noise") if (svg := getattr(figures, name)(found))}
    tables = _board_tables(found, _not_run(folder, planner, results))
    parts = [_OPENING, *map(markdown, tables[:1]), LEGEND + "\n"]
    if "fall" in drawn:
        parts.append("## From seen to unseen patients\n\n![Scores on seen and unseen patients](figures/fall.svg)\n")
    parts += map(markdown, [_claims(folder, papers), *_detection(folder / "detection.json")])
    if "noise" in drawn:
        parts.append("## Under noise\n\n![Score against signal-to-noise ratio](figures/noise.svg)\n")
    parts += map(markdown, [*tables[1:], *failures(results)])
    written = {"README.md": "\n".join(parts), "REPRODUCTIONS.md": claims.reproductions(papers)}
    return written | {f"figures/{name}.svg": svg for name, svg in drawn.items()}


def _selectors(identity: Result) -> tuple[str, ...]:
    return tuple(identity[key] for key in SELECTORS)


def _finished(results: Iterable[Result]) -> set[tuple[str, ...]]:
    return {_selectors(result) for result in results if result["status"] == "ok"}


def _not_run(folder: Path, planner: Planner, results: Sequence[Result]) -> list[Cell]:
    ran = _finished(results)
    return [cell for cell in planner.cells(read_suite(folder / "suites")) if _selectors(cell.selectors) not in ran]


def _board_tables(found: Sequence[Board], not_run: Sequence[Cell]) -> list[Table]:
    waiting: dict[tuple[str, str, bool], set[str]] = {}
    for cell in not_run:
        place = (cell.selectors["dataset"], cell.selectors["protocol"], cell.detector is not None)
        waiting.setdefault(place, set()).add(method_name(cell.selectors))
    tables = [
        table(b, not_run=sorted(waiting.pop((b.first["dataset"], b.first["protocol"], b.detected), ()))) for b in found
    ]
    rows = sorted([dataset, protocol, name] for (dataset, protocol, _), names in waiting.items() for name in names)
    return tables + ([Table("Not run", ["Dataset", "Protocol", "Method"], rows)] if rows else [])


def _claims(folder: Path, papers: Sequence[dict[str, Any]]) -> Table:
    listed = read_toml(folder / "claims.toml")["claim"] if (folder / "claims.toml").exists() else []
    rows = [[claim["source"], claim["figures"], claim["differences"]] for claim in listed]
    for paper in papers:
        claimed = (f"{f['metric']} {f['claimed']:g}" for f in paper["runs"][0]["figures"] if f["claimed"] is not None)
        rows.append([paper["citation"], ", ".join(claimed), paper["differences"]])
    note = "These are the authors' own figures, not measured here, and not comparable with the tables of results."
    return Table("Published claims", ["Source", "Claim", "How its protocol differs from interpatient"], rows, [note])


def _detection(path: Path) -> list[Table]:
    return [detection_table(json.loads(read_text(path)))] if path.exists() else []
