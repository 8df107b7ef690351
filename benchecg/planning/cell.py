"""One cell of a grid: a method, a benchmark and a seed."""

from dataclasses import dataclass
from functools import cached_property

from benchecg.caching.digests import digest
from benchecg.caching.fingerprint import harness_digest
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.registry import REFERENCE
from benchecg.results.schema import FORMAT, Result
from benchecg.selection.plugins import Choice

_STAGES = (
    "contract",
    "selection",
    "signal.py",
    "records",
    "readers",
    "data",
    "protocol",
    "extraction.py",
    "model",
    "scoring",
    "results",
    "planning",
    "execution",
)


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

    @property
    def choices(self) -> list[Choice]:
        return [c for c in (*self.features, self.classifier, self.detector, self.resampler) if c is not None]

    @property
    def selectors(self) -> Result:
        return {
            "dataset": str(self.benchmark.dataset),
            "protocol": str(self.benchmark.protocol),
            "features": "+".join(map(str, self.features)),
            "classifier": str(self.classifier),
            "detector": str(self.detector or REFERENCE.name),
            "reduce": "default" if self.reduce is None else "+".join(map(str, self.reduce)) or "none",
            "resample": str(self.resampler or "none"),
            "seed": self.seed,
        }

    @property
    def identity(self) -> Result:
        named = {"name": self.name} if self.name else {}
        return {"format": FORMAT, "status": "ok", **named, **self.selectors, **self.benchmark.identity}

    @cached_property
    def code(self) -> str:
        metrics = self.benchmark.planner.registry["metric"].values()
        plugins = [choice.plugin for choice in self.choices] + list(metrics)
        return digest(harness_digest(*_STAGES), [plugin.digest for plugin in plugins])

    @cached_property
    def key(self) -> str:
        return digest(self.selectors, self.benchmark.key, self.code)
