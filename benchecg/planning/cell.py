"""One cell of a grid: a method, a benchmark and a seed."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

from benchecg.caching.digests import digest
from benchecg.caching.packages import harness_digest
from benchecg.model_files.trained_model import TrainedModel
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.registry import REFERENCE
from benchecg.results.schema import FORMAT, Identity, Selectors
from benchecg.selection.plugins import Choice


@dataclass(frozen=True, eq=False)
class Cell:
    """One run. `reduce` is None where each extractor keeps its own steps."""

    benchmark: Benchmark
    features: tuple[Choice, ...]
    classifier: Choice
    detector: Choice | None
    reduce: tuple[Choice, ...] | None
    resampler: Choice | None
    seed: int
    name: str | None = None
    trained: TrainedModel | None = None

    @property
    def choices(self) -> list[Choice]:
        return [*self.per_record_choices, *self.fitted_choices]

    @property
    def per_record_choices(self) -> list[Choice]:
        return [*self.features, *([self.detector] if self.detector else [])]

    @property
    def fitted_choices(self) -> list[Choice]:
        return [self.classifier, *(self.reduce or ()), *([self.resampler] if self.resampler else [])]

    @property
    def selectors(self) -> Selectors:
        steps = "+".join(map(str, self.reduce or ())) or "none"
        return {
            "dataset": str(self.benchmark.dataset),
            "protocol": str(self.benchmark.protocol),
            "features": "+".join(map(str, self.features)),
            "classifier": str(self.classifier),
            "detector": str(self.detector or REFERENCE.name),
            "reduce": "default" if self.reduce is None else steps,
            "resample": str(self.resampler or "none"),
            "seed": self.seed,
        }

    @property
    def identity(self) -> Identity:
        selectors = self.selectors
        identity = cast(Identity, {"format": FORMAT, **selectors, "synthetic": self.benchmark.identity["synthetic"]})
        if self.name:
            identity["name"] = self.name
        return identity

    @cached_property
    def code(self) -> str:
        """A digest of all the code that makes the result, the libraries' versions included."""
        metrics = self.benchmark.planner.registry["metric"].values()
        plugins = [*(choice.plugin for choice in self.choices), *metrics]
        return digest(harness_digest(), [plugin.cache_key for plugin in plugins])

    @cached_property
    def key(self) -> str:
        named_files = [choice.file_digests for choice in self.choices]
        return digest(self.selectors, self.benchmark.key, self.code, named_files)
