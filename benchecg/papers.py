"""Papers' recipes and claims, and what running them measures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchecg.execution.api import planner_for
from benchecg.execution.execute import execute
from benchecg.files import StrPath
from benchecg.messages.errors import InputError, unknown
from benchecg.planning.grid import Grid, grids_from
from benchecg.planning.planner import Planner
from benchecg.results.schema import SELECTORS, Result, full_matrix
from benchecg.scoring import metrics
from benchecg.workers.settings import Settings

ROLES = ("headline", "control", "unseen", "full")


@dataclass(frozen=True)
class Recipe:
    """One cell, and the figures claimed for it, in percent."""

    title: str
    role: str
    point: Grid
    claims: Mapping[str, float]


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    differences: str
    notes: str
    tolerance: Mapping[str, float]
    metrics: Mapping[str, str]
    recipes: list[Recipe]


def read_paper(name: str, planner: Planner) -> Paper:
    papers = planner.registry["paper"]
    if name not in papers:
        raise unknown("paper", name, papers)
    content = papers[name].function()
    try:
        recipes = []
        for table in content["run"]:
            axes = {key: value for key, value in table.items() if key not in ("title", "role", "claims")}
            points = grids_from([axes], name, content.get("defaults"))[0].points()
            if (role := table.get("role", "full")) not in ROLES:
                raise unknown("role", role, ROLES)
            for index, point in enumerate(points):  # a list of claims runs over the grid's cells, in order
                claims = {k: v[index] if isinstance(v, list) else v for k, v in table.get("claims", {}).items()}
                recipes.append(Recipe(table["title"].format(**vars(point)), role, point, claims))
        texts = (content["citation"], content.get("differences", ""), content.get("notes", ""))
        return Paper(name, *texts, tolerance=content["tolerance"], metrics=content["metrics"], recipes=recipes)
    except (KeyError, IndexError) as error:
        raise InputError(f"paper {name}: its recipe lacks {error}") from None


def measure(result: Result, metric: str) -> float | None:
    """In percent. `V.sensitivity` is one class's figure, and `folds.accuracy` a mean over folds."""
    scope, _, name = metric.rpartition(".")
    if scope == "folds":
        each = [
            metrics.overall(full_matrix(fold), result["labels"], result["ranked"])[name] for fold in result["folds"]
        ]
        value = metrics.plain(metrics.mean(np.array(each, dtype=float)))
    else:
        value = (result["per_class"].get(scope, {}) if scope else result["metrics"]).get(name)
    return None if value is None else 100 * value


def assess(paper: Paper, recipes: Sequence[Recipe], results: Sequence[Result | None]) -> dict[str, Any]:
    """Claimed against measured. A claim holds if it is at most the tolerance above what was measured."""
    rows = []
    for recipe, result in zip(recipes, results, strict=True):
        ran = result is not None and result["status"] == "ok"
        figures = []
        for title, metric in paper.metrics.items():
            claimed, measured = recipe.claims.get(title), measure(result, metric) if result and ran else None
            tolerance, verdict = paper.tolerance.get(title, paper.tolerance["default"]), None
            if claimed is not None and measured is not None and result and not result["synthetic"]:
                gap = measured - claimed
                verdict = "reproduced" if abs(gap) <= tolerance else "exceeded" if gap > 0 else "not reproduced"
            figures.append(
                {"metric": title, "claimed": claimed, "measured": measured, "tolerance": tolerance, "verdict": verdict}
            )
        status = result["status"] if result else "not run"
        rows.append(
            {"title": recipe.title, "role": recipe.role, "status": status, "figures": figures, "result": result}
        )
    return {
        "paper": paper.name,
        "citation": paper.citation,
        "differences": paper.differences,
        "notes": paper.notes,
        "runs": rows,
    }


def assess_stored(paper: Paper, planner: Planner, results: Iterable[Result]) -> dict[str, Any]:
    """The same from stored results, for the whole grid. Nothing is run and no data is read."""
    keys = (*SELECTORS, "seed")
    stored = {tuple(result[key] for key in keys): result for result in results if result["status"] == "ok"}
    cells = (planner.cell(recipe.point).selectors for recipe in paper.recipes)
    return assess(paper, paper.recipes, [stored.get(tuple(cell[key] for key in keys)) for cell in cells])


def reproduce(
    paper: str,
    *,
    full: bool = False,
    dataset: StrPath | None = None,
    results: StrPath = "results",
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
    jobs: int | None = None,
) -> dict[str, Any]:
    """Run a paper's headline recipe, a control and the same method on unseen patients; `full` adds its whole grid.

    Returns the paper's `runs`, each with its `figures` (claimed, measured, verdict; in percent) and its `result`.
    """
    settings = Settings(results=results, data_dir=data_dir, plugins=plugins, jobs=jobs)
    planner = planner_for(settings)
    found = read_paper(paper, planner)
    recipes = [recipe for recipe in found.recipes if full or recipe.role != "full"]
    cells = [planner.cell(replace(r.point, dataset=str(dataset or r.point.dataset))) for r in recipes]
    if dataset is not None and str(cells[0].benchmark.dataset) != str(recipes[0].point.dataset):
        recipes = [replace(recipe, claims={}) for recipe in recipes]  # the claims are about other data
    return assess(found, recipes, execute(cells, planner.registry, settings))
