"""The regression gate: run a baseline's cells again and compare."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchecg.exchange.baseline import Pairing, pair_with_own_cells, pair_with_suite, read_baseline
from benchecg.execution.api import planner_for
from benchecg.execution.execute import execute
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.planning.grid import read_suite
from benchecg.results import store
from benchecg.results.names import cell_name
from benchecg.results.schema import Result, StoredResult, successful
from benchecg.workers.settings import Settings

TOLERANCE = 0.005
ROUNDING = 1e-12  # a fall of exactly the tolerance passes


@dataclass(frozen=True)
class Finding:
    """One figure of one cell. `problem` is None if it passed."""

    cell: str
    metric: str
    old: float | None
    new: float | None
    problem: str | None


@dataclass(frozen=True)
class Verdict:
    passed: bool
    findings: list[Finding]


def check(
    baseline: StrPath,
    *,
    suite: StrPath | None = None,
    tolerance: float = TOLERANCE,
    update: bool = False,
    dataset: StrPath | Sequence[StrPath] | None = None,
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
    allow_imports: bool = False,
    jobs: int | None = None,
    timeout: float | None = None,
) -> Verdict:
    """Run a baseline's cells again, with no use of the cache, and compare the scores and the ranked classes' F1.

    Args:
        baseline: The folder of accepted results.
        suite: A suite file whose cells are run in place of the baseline's.
        tolerance: How far a score or an F1 may fall.
        update: Store the new results as the baseline, unless a cell failed or is missing.
        dataset: Where the folders of records are that the baseline was run on: one folder, or several.
        data_dir: A folder with one subfolder per dataset. By default, `BENCHECG_DATA`.
        plugins: Python files of plugins. A baseline can name only these and the installed ones.
        allow_imports: Let the baseline name classifiers, steps and samplers by import path too.
        jobs: The number of worker processes. By default, all cores.
        timeout: The seconds allowed for one record or one fold.

    Returns:
        A verdict: `passed`, and `findings`, each with a `cell`, a `metric`, its `old` and `new` values,
        and a `problem` or None.

    Example:
        >>> _ = benchecg.run("rr", "lda", dataset="synthetic:minutes=1:patients=4", results="baseline", jobs=1)
        >>> benchecg.check("baseline", jobs=1).passed
        True
    """
    if not 0 <= tolerance <= 1:
        raise InputError("the tolerance is a difference of scores, from 0 to 1")
    may_start_one = update and suite is not None
    accepted = [] if may_start_one and not Path(baseline).exists() else read_baseline(baseline)
    if not accepted and not may_start_one:
        return Verdict(False, [Finding(str(baseline), "score", None, None, "the baseline holds no results")])

    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(results=scratch, data_dir=data_dir, plugins=plugins, jobs=jobs, timeout=timeout, force=True)
        planner = planner_for(settings, imports=allow_imports)
        if suite is None:
            pairing = pair_with_own_cells(accepted, planner, settings, folders=_folders(dataset))
        else:
            pairing = pair_with_suite(accepted, planner.cells(read_suite(suite)), settings)
        results = execute(list(pairing.cells), planner.registry, settings, refuse_if_all_lacking=False)

        findings = [
            Finding(cell_name(old.result), "score", old.result["metrics"]["score"], None, f"missing: {why}")
            for old, why in pairing.missing
        ]
        for olds, new in zip(pairing.cells.values(), results, strict=True):
            if not olds:
                findings += _compare(None, new, tolerance)
            for old in olds:
                findings += _compare(old.result, new, tolerance)
        if update and not pairing.missing and len(successful(results)) == len(results):
            _accept(pairing, successful(results), Path(scratch), Path(baseline))
            return Verdict(True, findings)
    return Verdict(not any(finding.problem for finding in findings), findings)


def _folders(dataset: StrPath | Sequence[StrPath] | None) -> list[StrPath]:
    if dataset is None:
        return []
    return list(dataset) if isinstance(dataset, Sequence) and not isinstance(dataset, str) else [dataset]


def _compare(old: Result | None, new: StoredResult, tolerance: float) -> list[Finding]:
    name = cell_name(old or new)
    old_score = old["metrics"]["score"] if old else None
    if new["status"] != "ok":
        return [Finding(name, "score", old_score, None, f"failed: {new['error']}")]
    new_score = new["metrics"]["score"]
    if old is None:
        return [Finding(name, "score", None, new_score, "missing from the baseline")]
    if old["digests"]["folds"] != new["digests"]["folds"]:
        return [Finding(name, "score", old_score, new_score, "the folds changed")]
    if old["digests"]["data"] != new["digests"]["data"]:
        return [Finding(name, "score", old_score, new_score, "the data changed")]

    figures = {"score": (old_score, new_score)}
    for label in new["ranked"]:
        figures[f"F1 {label}"] = old["per_class"].get(label, {}).get("f1"), new["per_class"][label]["f1"]
    findings = []
    for metric, (before, after) in figures.items():
        # An F1 that has become undefined belongs to a class with no beats that is no longer predicted: no fall.
        fell = before is not None and after is not None and before - after > tolerance + ROUNDING
        findings.append(Finding(name, metric, before, after, "fell" if fell else None))
    return findings


def _accept(pairing: Pairing, results: Sequence[Result], scratch: Path, baseline: Path) -> None:
    """Each new result takes the place, and keeps the name, of those that it was compared with."""
    for (cell, olds), result in zip(pairing.cells.items(), results, strict=True):
        file_name = cell.benchmark.file_name(cell.identity)
        if not olds:
            store.save(baseline / file_name, result)
        for old in olds:
            renamed = result.copy()
            if "name" in old.result and not cell.name:
                renamed["name"] = old.result["name"]
            has_predictions = old.path.with_suffix(".npz").exists()
            store.save(
                old.path, renamed, store.read_predictions(scratch / file_name, result) if has_predictions else None
            )
