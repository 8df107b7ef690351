"""A baseline's results, and the cell that each is to be compared with.

Results name a user's folder without its path, so the results of two folders of one name have the same selectors.
The digests of their data and folds tell them apart.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from benchecg.execution.features import Records
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.cell import Cell
from benchecg.planning.grid import Grid
from benchecg.planning.planner import Planner
from benchecg.planning.stored import benchmarks_of
from benchecg.protocol.catalog import is_file_name
from benchecg.results import store
from benchecg.results.schema import SELECTORS, Result, Selectors
from benchecg.workers.pool import open_pool
from benchecg.workers.settings import Settings


@dataclass(frozen=True, eq=False)
class Accepted:
    path: Path
    result: Result

    @property
    def data(self) -> tuple[str, str]:
        return self.result["digests"]["data"], self.result["digests"]["folds"]


@dataclass
class Pairing:
    """The cells to run, each with its accepted results; and the results that have no cell, each with the reason."""

    cells: dict[Cell, list[Accepted]] = field(default_factory=dict)
    missing: list[tuple[Accepted, str]] = field(default_factory=list)


def read_baseline(folder: StrPath) -> list[Accepted]:
    """The results that can be run again: not failures, nor predictions that were made elsewhere."""
    stored = store.read_all(folder).items()
    return [Accepted(path, result) for path, result in stored if result["status"] == "ok" and not result["external"]]


def pair_with_own_cells(
    accepted: Sequence[Accepted], planner: Planner, settings: Settings, *, folders: Sequence[StrPath]
) -> Pairing:
    """Rebuild each result's cell. `folders` are the places where a user's data may be."""
    data_of = cache(partial(_data_digests, settings=settings))
    pairing = Pairing()
    cells: dict[object, Cell] = {}
    for old in accepted:
        try:
            benchmarks = benchmarks_of(old.result, planner, folders)
            if len(benchmarks) > 1:
                benchmarks = [benchmark for benchmark in benchmarks if data_of(benchmark) == old.data]
            if not benchmarks:
                raise InputError("none of the folders given with --dataset holds its data; if that changed, give one")
            cell = planner.cell(_method_of(old.result), benchmark=benchmarks[0])
        except InputError as error:
            needs = old.result.get("needs")
            pairing.missing.append((old, f"{error} (it was run with {', '.join(needs)})" if needs else str(error)))
            continue
        cell = cells.setdefault((id(cell.benchmark), *cell.selectors.values()), cell)
        pairing.cells.setdefault(cell, []).append(old)

    for cell, olds in pairing.cells.items():
        if _is_on_own_data(cell) and len({old.data for old in olds}) > 1:
            why = "it is of another folder of the same name; give each folder with --dataset"
            pairing.cells[cell] = [old for old in olds if old.data == data_of(cell.benchmark)]
            pairing.missing += [(old, why) for old in olds if old not in pairing.cells[cell]]
    pairing.cells = {cell: olds for cell, olds in pairing.cells.items() if olds}
    return pairing


def pair_with_suite(accepted: Sequence[Accepted], cells: Sequence[Cell], settings: Settings) -> Pairing:
    """Find each cell's results. A cell whose data has changed keeps its result, if there is no doubt which that is."""
    data_of = cache(partial(_data_digests, settings=settings))
    olds_by_key = defaultdict(list)
    for old in accepted:
        olds_by_key[_key(old.result, old.result["options"].get("protocol"))].append(old)
    cells_by_key = defaultdict(list)
    for cell in cells:
        cells_by_key[_key(cell.identity, cell.benchmark.protocol.spec.settings)].append(cell)

    pairing = Pairing({cell: [] for cell in cells})
    for key, namesakes in cells_by_key.items():
        olds = olds_by_key[key]
        if len(namesakes) == 1 and (len(olds) <= 1 or not _is_on_own_data(namesakes[0])):
            pairing.cells[namesakes[0]] = olds
            continue
        for cell in namesakes:
            pairing.cells[cell] = [old for old in olds if old.data == data_of(cell.benchmark)]
        unpaired_cells = [cell for cell in namesakes if not pairing.cells[cell]]
        unpaired_olds = [old for old in olds if not any(old in pairing.cells[cell] for cell in namesakes)]
        if len(unpaired_cells) == len(unpaired_olds) == 1:
            pairing.cells[unpaired_cells[0]] = unpaired_olds
    return pairing


def _method_of(result: Result) -> Grid:
    return Grid(
        features=result["features"],
        clf=result["classifier"],
        detector=result["detector"],
        reduce=result["reduce"],
        resample=result["resample"],
        seed=result["seed"],
    )


def _key(selectors: Selectors, protocol_settings: object) -> tuple[object, ...]:
    """A protocol file's name does not tell what is in it, so its settings count too."""
    is_file = is_file_name(selectors["protocol"].partition(":")[0])
    settings = store.dumps(protocol_settings) if is_file else None
    return (*(selectors[key] for key in SELECTORS), selectors["seed"], settings)


def _is_on_own_data(cell: Cell) -> bool:
    return any(dataset.own for dataset in cell.benchmark.data.datasets)


def _data_digests(benchmark: Benchmark, settings: Settings) -> tuple[str, str] | None:
    """None if the protocol does not fit the data."""
    try:
        with open_pool(settings, benchmark.planner.registry.sources) as pool:
            folds = Records(pool).folds(benchmark)
    except InputError:
        return None
    return folds.data_digest, folds.digest
