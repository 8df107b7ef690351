"""A protocol's folds and a dataset's beats, for work that fits no classifier."""

from collections.abc import Sequence

from benchecg.data.catalog import OpenDataset
from benchecg.execution.api import planner_for
from benchecg.execution.features import Records
from benchecg.files import StrPath
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.grid import alternatives
from benchecg.protocol.folds import Folds
from benchecg.workers.pool import open_pool
from benchecg.workers.settings import Settings

Names = str | Sequence[str | int] | None
DataNames = StrPath | Sequence[StrPath] | None


def load_folds(
    protocol: StrPath,
    dataset: StrPath,
    records: Names,
    settings: Settings,
    *,
    train: DataNames = None,
    test: DataNames = None,
) -> tuple[Benchmark, Folds]:
    planner = planner_for(settings)
    benchmark = planner.benchmark(str(dataset), str(protocol), records=records, train=train, test=test)
    with open_pool(settings, planner.registry.sources) as pool:
        return benchmark, Records(pool).folds(benchmark)


def select(dataset: OpenDataset, records: Names) -> list[str]:
    """The records that `records` names, by default all."""
    return dataset.select([str(name) for name in alternatives("records", "all" if records is None else records)])
