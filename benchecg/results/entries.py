"""Results gathered into entries (one method, all its seeds) and boards (entries scored on identical beats)."""

import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.messages.text import dataset_name
from benchecg.results.schema import METHOD, Result, by_patient, ranked_indices
from benchecg.scoring import metrics, uncertainty

DEFAULTS = {"dataset": "mitdb", "detector": "reference", "reduce": "default", "resample": "none"}
LEVEL = 0.05


def method_name(result: Mapping[str, Any]) -> str:
    if result.get("external"):
        return str(result["classifier"])
    extras = [f"{key} {result[key]}" for key in METHOD[2:] if result[key] != DEFAULTS[key]]
    return f"{result['features']} × {result['classifier']}" + (f" ({', '.join(extras)})" if extras else "")


def cell_name(result: Mapping[str, Any]) -> str:
    seed = f", seed {result['seed']}" if result["seed"] else ""
    return f"{method_name(result)} on {dataset_name(result)}, {result['protocol']}{seed}"


@dataclass(frozen=True, eq=False)
class Entry:
    runs: list[Result]

    @property
    def first(self) -> Result:
        return self.runs[0]

    @property
    def name(self) -> str:
        return method_name(self.first)

    def mean(self, *keys: str) -> float | None:
        """The mean over seeds of one figure, such as `mean("per_class", "S", "f1")`."""
        found: list[Any] = self.runs
        for key in keys:
            found = [value.get(key) for value in found]
        return metrics.plain(metrics.mean(np.array(found, dtype=float)))

    @property
    def score(self) -> float:
        return self.mean("metrics", "score") or 0.0

    @property
    def spread(self) -> float | None:
        """The standard deviation of the score over seeds."""
        scores = [run["metrics"]["score"] or 0.0 for run in self.runs]
        return float(np.std(scores, ddof=1)) if len(scores) > 1 else None

    @property
    def seconds(self) -> float | None:
        return None if self.first["external"] else float(np.mean([sum(r["timings"].values()) for r in self.runs]))

    @cached_property
    def matrices(self) -> Array:
        return np.array([list(by_patient(run).values()) for run in self.runs], dtype=float)

    @cached_property
    def replicates(self) -> Array:
        return uncertainty.replicates(self.matrices, ranked_indices(self.first))

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        return uncertainty.interval(self.replicates, self.matrices.shape[1])

    @property
    def command(self) -> str | None:
        """The command that runs this entry again."""
        if self.first["external"]:
            return None
        keys = ("features", "classifier", "protocol", *DEFAULTS)
        flags = {
            key.replace("classifier", "clf"): self.first[key] for key in keys if self.first[key] != DEFAULTS.get(key)
        }
        if (seeds := ",".join(str(run["seed"]) for run in self.runs)) != "0":
            flags["seed"] = seeds
        return "benchecg run " + " ".join(f"--{flag} {shlex.quote(value)}" for flag, value in flags.items())


@dataclass(frozen=True, eq=False)
class Board:
    """Entries, best first."""

    entries: list[Entry]

    @property
    def first(self) -> Result:
        return self.entries[0].first

    @property
    def detected(self) -> bool:
        return bool(self.first["detector"] != DEFAULTS["detector"])

    @cached_property
    def tied(self) -> list[bool]:
        """Which entries a permutation test, with Holm's correction, cannot tell from the leader."""
        leader, ranked = self.entries[0], ranked_indices(self.first)
        found = [uncertainty.permutation_p(leader.matrices, other.matrices, ranked) for other in self.entries[1:]]
        return [False, *(uncertainty.holm(found) >= LEVEL).tolist()]

    @property
    def majority(self) -> tuple[str, dict[str, float | None]]:
        """The commonest class of the test beats, and the metrics of always answering it."""
        labels = self.first["labels"]
        present = np.array([self.first["per_class"][label]["beats"] for label in labels])
        full = np.zeros((len(labels) + 1,) * 2, dtype=int)
        full[:-1, present.argmax()] = present
        return labels[present.argmax()], metrics.overall(full, labels, self.first["ranked"])


def board_key(result: Result) -> tuple[Any, ...]:
    """Results are ranked together only if this is equal. It sorts real data and unseen patients first."""
    name, _, options = result["protocol"].partition(":")
    return (
        result["synthetic"], result["detector"] != DEFAULTS["detector"], result["protocol"] != "interpatient",
        bool(options), result["test_patients_seen"], result["dataset"], name, options,
        result["digests"]["folds"], result["digests"]["data"], tuple(by_patient(result)), tuple(result["labels"]),
    )  # fmt: skip


def boards(results: Iterable[Result]) -> list[Board]:
    grouped: dict[Any, dict[Any, dict[int, Result]]] = defaultdict(lambda: defaultdict(dict))
    for result in results:
        if result["status"] == "ok":
            methods, method = (grouped[board_key(result)], (result["external"], *(result[key] for key in METHOD)))
            while methods[method].get(result["seed"], result)["confusion"] != result["confusion"]:
                method += ("again",)  # one cell from two folders, with two outcomes: both are shown
            methods[method][result["seed"]] = result
    found = []
    for key in sorted(grouped):
        entries = [Entry([runs[seed] for seed in sorted(runs)]) for runs in grouped[key].values()]
        found.append(Board(sorted(entries, key=lambda entry: (-entry.score, entry.name))))
    return found
