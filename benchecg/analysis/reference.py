"""A protocol's folds and a dataset's beats, for work that fits no classifier."""

from collections.abc import Sequence

from benchecg.core.files import StrPath
from benchecg.data.catalog import OpenDataset
from benchecg.engine.api import planner_for
from benchecg.engine.grid import alternatives
from benchecg.engine.plan import Arena
from benchecg.engine.pool import open_pool
from benchecg.engine.records import Records
from benchecg.engine.settings import Settings
from benchecg.protocol.folds import Folds

Names = str | Sequence[str | int] | None


def load_folds(protocol: StrPath, dataset: StrPath, records: Names, settings: Settings) -> tuple[Arena, Folds]:
    planner = planner_for(settings)
    arena = planner.arena(str(dataset), str(protocol), records=records)
    with open_pool(settings, planner.registry.sources) as pool:
        return arena, Records(pool).folds(arena)


def select(dataset: OpenDataset, records: Names) -> list[str]:
    return dataset.select([str(name) for name in alternatives("records", "all" if records is None else records)])
