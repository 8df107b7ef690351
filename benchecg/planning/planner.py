"""Resolves grids into cells. Every misspelling is caught here, before any work starts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from benchecg.data.catalog import OpenDataset, find_folder, open_dataset
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.model import steps
from benchecg.planning import trained
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.cell import Cell
from benchecg.planning.grid import Grid, alternatives
from benchecg.planning.registry import REFERENCE, Registry
from benchecg.protocol import catalog
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.data_names import NameReader
from benchecg.protocol.data_selection import select_data
from benchecg.selection import values
from benchecg.selection.plugins import Plugin
from benchecg.selection.selector import joined

_LARGEST_SEED = 2**31 - 1


@dataclass(eq=False)
class Planner:
    """`imports` allows classifiers, steps and resamplers by import path."""

    registry: Registry
    data_dir: StrPath | None = None
    imports: bool = True
    _datasets: dict[str, OpenDataset] = field(default_factory=dict)
    _benchmarks: dict[str, Benchmark] = field(default_factory=dict)

    def dataset(self, text: str) -> OpenDataset:
        """One object for each dataset, however it is spelt."""
        if text not in self._datasets:
            opened = open_dataset(text, self.registry["dataset"], self.data_dir)
            same = [known for known in self._datasets.values() if known.identity == opened.identity]
            self._datasets[text] = same[0] if same else opened
        return self._datasets[text]

    def benchmark(
        self,
        dataset: str,
        protocol: str | Protocol,
        lead: str | None = None,
        records: Any = None,
        *,
        train: Any = None,
        test: Any = None,
    ) -> Benchmark:
        reader = NameReader(
            home=self.dataset(dataset),
            installed=list(self.registry["dataset"]),
            is_folder=lambda name: find_folder(name, self.data_dir) is not None,
            open_dataset=self.dataset,
        )
        if isinstance(protocol, str):
            overrides = {} if lead is None else {"lead": lead}
            if records is not None:
                overrides["only"] = values.write(sorted(_names("records", records)))
            for side, wanted in (("train", train), ("test", test)):
                if wanted is not None:
                    overrides[side] = values.write(_names(side, wanted))
            protocol = catalog.resolve(protocol, self.registry["protocol"], overrides, reader.split_list)
        data = select_data(protocol, reader)
        public = data.without_paths(protocol)
        identity = repr(([opened.identity for opened in data.datasets], public))
        return self._benchmarks.setdefault(identity, Benchmark(data, public, self))

    def cell(self, point: Grid, *, benchmark: Benchmark | None = None) -> Cell:
        """The cell of one point of a grid. A `benchmark` takes the place of the point's protocol and data."""
        if trained.is_wanted(point):
            return trained.cell(self, point, benchmark=benchmark)
        if not str(point.seed).isdecimal() or int(point.seed) > _LARGEST_SEED:
            raise InputError(f"a seed is a whole number from 0 to {_LARGEST_SEED}, not {point.seed!r}")
        choose = partial(self.registry.choose, imports=self.imports)
        parts = joined(point.features) if isinstance(point.features, str) else [point.features]
        features = tuple(choose("extractor", part) for part in parts)
        classifier = choose("classifier", point.clf)
        detector = choose("detector", point.detector)
        reduce = None if point.reduce in (None, "default") else steps.resolve(point.reduce, imports=self.imports)
        for step in reduce or ():
            self.registry.send_code_of(step.plugin.function)
        resampler = None if point.resample in (None, "none") else choose("resampler", point.resample)
        return Cell(
            benchmark=benchmark or self.benchmark_of(point),
            features=features,
            classifier=classifier,
            detector=None if detector.plugin is REFERENCE else detector,
            reduce=reduce,
            resampler=resampler,
            seed=int(point.seed),
            name=point.name,
        )

    def benchmark_of(self, point: Grid) -> Benchmark:
        return self.benchmark(
            point.dataset, point.protocol, lead=point.lead, records=point.records, train=point.train, test=point.test
        )

    def cells(self, grids: Iterable[Grid]) -> list[Cell]:
        return distinct([self.cell(point) for grid in grids for point in grid.points()])


def _names(axis: str, wanted: Any) -> list[str]:
    return list(dict.fromkeys(str(name) for name in alternatives(axis, wanted)))


def distinct(cells: Sequence[Cell]) -> list[Cell]:
    """Without repeats. Two different Python objects under one name would share a result file."""
    found: dict[object, Cell] = {}
    for cell in cells:
        twin = found.setdefault((id(cell.benchmark), *cell.selectors.values()), cell)
        for ours, theirs in zip(cell.choices, twin.choices, strict=True):
            if not _are_known_to_be_equal(ours.plugin, theirs.plugin):
                raise InputError(f"two different {ours.plugin.kind}s are both called {ours}; rename one")
    return list(found.values())


def _are_known_to_be_equal(ours: Plugin, theirs: Plugin) -> bool:
    if ours is theirs:
        return True
    is_identified = ours.source != "object" or (ours.fingerprint.complete and theirs.fingerprint.complete)
    return is_identified and ours.digest == theirs.digest
