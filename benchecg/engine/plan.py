"""Resolves grids into cells. Every misspelling is caught here, before any work starts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from benchecg.core import values
from benchecg.core.contract import Source
from benchecg.core.digests import digest, file_sha256
from benchecg.core.errors import InputError
from benchecg.core.files import StrPath
from benchecg.core.fingerprint import harness_digest
from benchecg.core.plugins import Choice
from benchecg.core.selector import joined
from benchecg.data.catalog import OpenDataset, open_dataset
from benchecg.data.physionet import databases
from benchecg.engine.grid import Grid, alternatives
from benchecg.engine.registry import REFERENCE, Registry
from benchecg.model import steps
from benchecg.protocol import catalog
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.roster import Member, roster
from benchecg.results import store
from benchecg.results.schema import FORMAT, Result

_STAGES = ("core", "signal.py", "data", "protocol", "extraction.py", "model", "scoring", "results", "engine")


@dataclass(frozen=True, eq=False)
class Arena:
    """A protocol on a dataset: what all the cells of one leaderboard table share."""

    dataset: OpenDataset
    protocol: Protocol
    planner: "Planner"

    @cached_property
    def members(self) -> list[Member]:
        return roster(self.protocol, self.dataset, self.planner.dataset)

    @cached_property
    def noise(self) -> tuple[Source, str] | None:
        """The noise record that is added to test records, and a digest of it."""
        if self.protocol.spec.noise is None:
            return None
        content = databases()["nstdb"].dataset(self.planner.data_dir)
        source = next(source for source in content.sources if source.name == self.protocol.spec.noise)
        if content.prepare:
            content.prepare([source.name])
        return source, file_sha256(source.files[1])

    @cached_property
    def key(self) -> str:
        members = [(member.name, member.patient, member.side, member.token) for member in self.members]
        return digest(self.settings, members, self.noise and self.noise[1], sorted(self.dataset.content.skipped))

    @property
    def settings(self) -> object:
        return self.protocol.spec.settings, self.protocol.spec.scheme.labels

    @cached_property
    def head(self) -> Result:
        synthetic = any(member.dataset.content.synthetic for member in self.members)
        return {"dataset": str(self.dataset), "protocol": str(self.protocol), "synthetic": synthetic}

    def file_name(self, head: Result) -> str:
        """Two of a user's folders or protocol files may have one name; their results must not share a file."""
        files = [file for member in self.members if self.dataset.own for file in member.source.files]
        return store.file_name(head, self.protocol.own and self.settings, [file_sha256(file) for file in files])


@dataclass(frozen=True, eq=False)
class Cell:
    """One run. `reduce` is None where each extractor keeps its own steps."""

    arena: Arena
    features: tuple[Choice, ...]
    classifier: Choice
    detector: Choice | None
    reduce: tuple[Choice, ...] | None
    resampler: Choice | None
    seed: int

    @property
    def choices(self) -> list[Choice]:
        return [c for c in (*self.features, self.classifier, self.detector, self.resampler) if c is not None]

    @property
    def selectors(self) -> Result:
        return {
            "dataset": str(self.arena.dataset),
            "protocol": str(self.arena.protocol),
            "features": "+".join(map(str, self.features)),
            "classifier": str(self.classifier),
            "detector": str(self.detector or REFERENCE.name),
            "reduce": "default" if self.reduce is None else "+".join(map(str, self.reduce)) or "none",
            "resample": str(self.resampler or "none"),
            "seed": self.seed,
        }

    @property
    def head(self) -> Result:
        return {"format": FORMAT, "status": "ok", **self.selectors, **self.arena.head}

    @cached_property
    def code(self) -> str:
        metrics = self.arena.planner.registry["metric"].values()
        plugins = [choice.plugin for choice in self.choices] + list(metrics)
        return digest(harness_digest(*_STAGES), [plugin.digest for plugin in plugins])

    @cached_property
    def key(self) -> str:
        return digest(self.selectors, self.arena.key, self.code)


@dataclass(eq=False)
class Planner:
    """`imports` allows classifiers by import path."""

    registry: Registry
    data_dir: StrPath | None = None
    imports: bool = True
    _datasets: dict[str, OpenDataset] = field(default_factory=dict)
    _arenas: dict[str, Arena] = field(default_factory=dict)

    def dataset(self, text: str) -> OpenDataset:
        if text not in self._datasets:
            self._datasets[text] = open_dataset(text, self.registry["dataset"], self.data_dir)
        return self._datasets[text]

    def arena(self, dataset: str, protocol: str | Protocol, lead: str | None = None, records: Any = None) -> Arena:
        if isinstance(protocol, str):
            overrides = {} if lead is None else {"lead": lead}
            if records is not None:
                overrides["only"] = values.write(sorted({str(name) for name in alternatives("records", records)}))
            protocol = catalog.resolve(protocol, self.registry["protocol"], overrides)
        opened = self.dataset(dataset)
        identity = repr((id(opened) if opened.own else str(opened), protocol))
        return self._arenas.setdefault(identity, Arena(opened, protocol, self))

    def cell(self, point: Grid) -> Cell:
        def choose(kind: str, wanted: Any) -> Choice:
            return self.registry.choose(kind, wanted, imports=self.imports)

        if not str(point.seed).isdecimal() or int(point.seed) >= 2**31:
            raise InputError(f"a seed is a whole number from 0 to {2**31 - 1}, not {point.seed!r}")
        parts = joined(point.features) if isinstance(point.features, str) else [point.features]
        features = tuple(choose("extractor", part) for part in parts)
        classifier, detector = choose("classifier", point.clf), choose("detector", point.detector)
        reduce = None if point.reduce in (None, "default") else steps.resolve(point.reduce)
        resampler = None if point.resample in (None, "none") else choose("resampler", point.resample)
        arena = self.arena(point.dataset, point.protocol, point.lead, point.records)
        used = None if detector.plugin is REFERENCE else detector
        return Cell(arena, features, classifier, used, reduce, resampler, int(point.seed))

    def cells(self, grids: Iterable[Grid]) -> list[Cell]:
        return distinct([self.cell(point) for grid in grids for point in grid.points()])


def distinct(cells: Sequence[Cell]) -> list[Cell]:
    """Without repeats. Two different Python objects under one name would share a result file."""
    found: dict[object, Cell] = {}
    for cell in cells:
        twin = found.setdefault((id(cell.arena), *cell.selectors.values()), cell)
        for ours, theirs in zip(cell.choices, twin.choices, strict=True):
            if ours.plugin is not theirs.plugin and ours.plugin.digest != theirs.plugin.digest:
                raise InputError(f"two different {ours.plugin.kind}s are both called {ours}; rename one")
    return list(found.values())
