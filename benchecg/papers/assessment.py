"""A paper's claims and comparisons, set against what its recipes measure."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchecg.execution.api import planner_for
from benchecg.execution.execute import execute
from benchecg.files import StrPath
from benchecg.papers import verdicts
from benchecg.papers.recipes import Comparison, Paper, Recipe, read_paper
from benchecg.planning.planner import Planner
from benchecg.results.difference import difference
from benchecg.results.entries import Entry, pairing_key
from benchecg.results.schema import SELECTORS, Result, StoredResult, full_matrix
from benchecg.scoring import metrics
from benchecg.workers.settings import Settings

NOT_RUN = "not run"
NOT_PAIRED = "not paired"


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
    """Run a paper's headline recipe, a control, and the same method on unseen patients.

    Args:
        paper: The paper's name, as `benchecg list papers` shows it.
        full: Run the rest of the paper's grid too.
        dataset: Other data to try the recipes on. The claims are not about it, so there are no verdicts.
        results: The folder for the result files.
        data_dir: A folder with one subfolder per dataset.
        plugins: Python files of plugins, which may offer papers.
        jobs: Worker processes; by default, one for each core.

    Returns:
        A dict whose `runs` each have a `title`, a `verdict`, the `result`, and `figures` (`claimed`, `measured`,
        `tolerance` and `verdict`, in percent). Its `comparisons` are the paper's own, between runs that were made.

    Example:
        >>> found = benchecg.reproduce("dong2023", dataset="synthetic:minutes=1:patients=4", jobs=1)
        >>> [run["role"] for run in found["runs"]]
        ['headline', 'control', 'unseen']
    """
    settings = Settings(results=results, data_dir=data_dir, plugins=plugins, jobs=jobs)
    planner = planner_for(settings)
    described = read_paper(paper, planner)
    recipes = [recipe for recipe in described.recipes if full or recipe.role != "full"]
    points = [replace(recipe.point, dataset=str(dataset or recipe.point.dataset)) for recipe in recipes]
    cells = [planner.cell(point) for point in points]
    if dataset is not None and str(cells[0].benchmark.dataset) != str(recipes[0].point.dataset):
        recipes = [replace(recipe, claims={}) for recipe in recipes]  # the claims are about other data
    return assess(described, recipes, execute(cells, planner.registry, settings))


def assess_stored(paper: Paper, planner: Planner, results: Iterable[StoredResult]) -> dict[str, Any]:
    """What `reproduce` returns for the whole grid, from stored results. Nothing is run and no data is read."""
    failures_first = sorted(results, key=lambda result: result["status"] == "ok")
    stored = {cell_key(result): result for result in failures_first}
    wanted = [cell_key(planner.cell(recipe.point).selectors) for recipe in paper.recipes]
    return assess(paper, paper.recipes, [stored.get(key) for key in wanted])


def cell_key(selectors: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(selectors[key] for key in (*SELECTORS, "seed"))


def assess(paper: Paper, recipes: Sequence[Recipe], results: Sequence[StoredResult | None]) -> dict[str, Any]:
    runs = [_assess_run(paper, recipe, result) for recipe, result in zip(recipes, results, strict=True)]
    by_title = {run["title"]: run for run in runs}
    comparisons = [
        _compare(comparison, by_title[comparison.run], by_title[comparison.against])
        for comparison in paper.comparisons
        if comparison.run in by_title and comparison.against in by_title
    ]
    return {
        "paper": paper.name,
        "title": paper.title,
        "citation": paper.citation,
        "differences": paper.differences,
        "notes": paper.notes,
        "caveat": paper.caveat,
        "runs": runs,
        "comparisons": comparisons,
    }


def measure(result: Result, metric: str) -> float | None:
    """In percent. `V.sensitivity` is one class's figure, and `folds.accuracy` a mean over folds."""
    scope, _, name = metric.rpartition(".")
    value: float | None
    if scope == "folds":
        matrices = [full_matrix(fold) for fold in result["folds"]]
        by_fold = [metrics.overall(matrix, result["labels"], result["ranked"])[name] for matrix in matrices]
        value = metrics.plain(metrics.mean(np.array(by_fold, dtype=float)))
    elif scope:
        of_class: Mapping[str, Any] = result["per_class"].get(scope, {})
        value = of_class.get(name)
    else:
        value = result["metrics"].get(name)
    return None if value is None else 100 * value


def _beats_behind(result: Result, metric: str) -> int:
    """The beats of the metric's class, or all the test beats."""
    scope = metric.rpartition(".")[0]
    beats = {label: figures["beats"] for label, figures in result["per_class"].items()}
    return int(beats.get(scope, sum(beats.values())))


def _assess_run(paper: Paper, recipe: Recipe, result: StoredResult | None) -> dict[str, Any]:
    finished = result if result is not None and result["status"] == "ok" else None
    figures = [_assess_figure(paper, figure, recipe.claims.get(figure), finished) for figure in paper.metrics]
    return {
        "title": recipe.title,
        "role": recipe.role,
        "status": result["status"] if result else NOT_RUN,
        "verdict": verdicts.of_run(figure["verdict"] for figure in figures),
        "figures": figures,
        "result": result,
    }


def _assess_figure(paper: Paper, figure: str, claimed: float | None, result: Result | None) -> dict[str, Any]:
    metric = paper.metrics[figure]
    measured = measure(result, metric) if result else None
    fixed = paper.tolerance or {}
    allowed = fixed.get(figure, fixed.get("default"))
    reference = measured if claimed is None else claimed  # with no claim, the tolerance that an equal one would get
    if allowed is None:
        allowed = verdicts.tolerance(min(reference or 0, 100), _beats_behind(result, metric) if result else 0)
    verdict = None
    if claimed is not None and result and not result["synthetic"]:
        verdict = verdicts.of_figure(claimed, measured, allowed)
    return {"metric": figure, "claimed": claimed, "measured": measured, "tolerance": allowed, "verdict": verdict}


def _compare(comparison: Comparison, run: Mapping[str, Any], against: Mapping[str, Any]) -> dict[str, Any]:
    """The gain in the paper's first figure, as claimed and as measured, and the paired test of the two scores."""
    ours, theirs = run["figures"][0], against["figures"][0]
    found = {
        "question": comparison.question,
        "run": comparison.run,
        "against": comparison.against,
        "metric": ours["metric"],
        "claimed": _minus(ours["claimed"], theirs["claimed"]),
        "measured": _minus(ours["measured"], theirs["measured"]),
        "difference": None,
        "interval": None,
        "p_value": None,
        "verdict": NOT_RUN,
    }
    if run["status"] == against["status"] == "ok":
        found |= _paired_test(run["result"], against["result"])
    return found


def _minus(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first - second


def _paired_test(run: Result, against: Result) -> dict[str, Any]:
    """The test of `benchecg compare`, which needs the two runs to share their folds."""
    ours, theirs = Entry([run]), Entry([against])
    if pairing_key(run) != pairing_key(against):
        return {"difference": ours.score - theirs.score, "verdict": NOT_PAIRED}
    test = difference(ours, theirs)
    interval = list(test.interval) if test.interval else None
    return {"difference": test.value, "interval": interval, "p_value": test.p_value, "verdict": test.verdict}
