"""The regression gate: run a baseline's cells again and compare."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from benchecg.execution.api import planner_for
from benchecg.execution.execute import execute
from benchecg.files import StrPath
from benchecg.files.reading import read_text
from benchecg.files.writing import write_text
from benchecg.messages.errors import InputError
from benchecg.planning.cell import Cell
from benchecg.planning.grid import Grid, read_suite
from benchecg.planning.planner import Planner
from benchecg.protocol.catalog import Protocol, is_file_name
from benchecg.protocol.spec import from_mapping
from benchecg.results import store
from benchecg.results.entries import cell_name
from benchecg.results.schema import SELECTORS, Result
from benchecg.selection.selector import Selector, parse
from benchecg.workers.settings import Settings

TOLERANCE = 0.005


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
    dataset: StrPath | None = None,
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
    allow_imports: bool = False,
    jobs: int | None = None,
    timeout: float | None = None,
) -> Verdict:
    """Run the cells of `baseline`, or those of `suite`, and compare the scores and ranked F1s with the stored ones.

    `update` stores the new results as the baseline, if no cell failed. `dataset` says where a folder dataset is.
    A baseline can name only installed plugins and those in `plugins`, unless `allow_imports` is set.
    """
    if not 0 <= tolerance <= 1:
        raise InputError("the tolerance is a difference of scores, from 0 to 1")
    starting = update and suite is not None and not Path(baseline).exists()
    stored = {} if starting else store.read_all(baseline)
    old = {_identity(r): (path, r) for path, r in stored.items() if r["status"] == "ok" and not r["external"]}
    if not old and not (update and suite):
        return Verdict(False, [Finding(str(baseline), "score", None, None, "the baseline holds no results")])

    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(results=scratch, data_dir=data_dir, plugins=plugins, jobs=jobs, timeout=timeout)
        planner = planner_for(settings, imports=allow_imports)
        findings, cells = [], planner.cells(read_suite(suite)) if suite else []
        former: list[tuple[Path, Result] | None] = []
        for path, result in () if suite else old.values():
            try:
                cells.append(_cell_of(result, planner, dataset))
                former.append((path, result))
            except InputError as error:
                score = result["metrics"]["score"]
                findings.append(Finding(cell_name(result), "score", score, None, f"missing: {error}"))
        new = execute(cells, planner.registry, settings, refuse_if_all_lacking=False)
        former = former or [old.get(_identity(result)) for result in new]
        broken = bool(findings) or any(result["status"] != "ok" for result in new)
        for result, before in zip(new, former, strict=True):
            findings += _compare(before[1] if before else None, result, tolerance)
        if not update or broken:
            return Verdict(not any(finding.problem for finding in findings), findings)
        for cell, before in zip(cells, former, strict=True):
            name = cell.benchmark.file_name(cell.identity)
            write_text(before[0] if before else Path(baseline, name), read_text(Path(scratch, name)))
    return Verdict(True, findings)


def _identity(result: Result) -> tuple[object, ...]:
    """A protocol file's name does not tell what is in it, so its settings count too."""
    own = is_file_name(result["protocol"].partition(":")[0]) and repr(result.get("options", {}).get("protocol"))
    return (*(result[key] for key in (*SELECTORS, "seed")), own)


def _cell_of(result: Result, planner: Planner, folder: StrPath | None) -> Cell:
    protocol, dataset = result["protocol"], parse(result["dataset"])
    if is_file_name(protocol.partition(":")[0]):  # the result holds all of the file that matters
        protocol = Protocol(protocol, from_mapping(result["options"]["protocol"], protocol))
    if folder is not None and dataset.name not in planner.registry["dataset"]:
        dataset = Selector(str(folder), dataset.options)
    axes = {key: result[key] for key in ("features", "detector", "reduce", "resample", "seed")}
    return planner.cell(replace(Grid(clf=result["classifier"], **axes), dataset=str(dataset), protocol=protocol))


def _compare(old: Result | None, new: Result, tolerance: float) -> list[Finding]:
    name, before = cell_name(new), old["metrics"]["score"] if old else None
    if new["status"] != "ok":
        return [Finding(name, "score", before, None, f"failed: {new['error']}")]
    if old is None:
        return [Finding(name, "score", None, new["metrics"]["score"], "missing from the baseline")]
    for what in ("folds", "data"):
        if old["digests"][what] != new["digests"][what]:
            return [Finding(name, "score", before, new["metrics"]["score"], f"the {what} changed")]
    pairs = {"score": (before, new["metrics"]["score"])} | {
        f"F1 {label}": (old["per_class"].get(label, {}).get("f1"), new["per_class"][label]["f1"])
        for label in new["ranked"]
    }
    # An F1 that has become undefined belongs to a class with no beats that is no longer predicted: no fall.
    return [
        Finding(name, metric, a, b, "fell" if a is not None and b is not None and a - b > tolerance + 1e-12 else None)
        for metric, (a, b) in pairs.items()
    ]
