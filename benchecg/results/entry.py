"""An entry: one version of one method, with all its seeds."""

import shlex
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.results import legacy, schema
from benchecg.results.names import method_name
from benchecg.results.schema import DEFAULTS, Result, Tuning
from benchecg.scoring import holter, metrics, uncertainty

CARRYING_CHANGE = 0.05  # a patient carries a score that changes this much without them
_FLAGS: dict[schema.SelectorKey, str] = {
    "features": "--features",
    "classifier": "--clf",
    "protocol": "--protocol",
    "dataset": "--dataset",
    "detector": "--detector",
    "reduce": "--reduce",
    "resample": "--resample",
}


@dataclass(frozen=True)
class DatabaseScore:
    score: float | None
    interval: tuple[float, float] | None
    patients: int
    tuned: Tuning | None


@dataclass(frozen=True)
class Influence:
    """The patient who moves a score most. `change` is the score without them minus the score."""

    patient: str
    change: float

    @property
    def carries(self) -> bool:
        return abs(self.change) >= CARRYING_CHANGE


@dataclass(frozen=True, eq=False)
class Entry:
    """`runs` has one result per seed. `qualifier` tells it from another entry of the same name."""

    runs: list[Result]
    qualifier: str | None = None

    @property
    def first(self) -> Result:
        return self.runs[0]

    @property
    def method(self) -> str:
        return method_name(self.first)

    @property
    def name(self) -> str:
        given = next((run["name"] for run in self.runs if run.get("name")), self.method)
        return f"{given} [{self.qualifier}]" if self.qualifier else given

    @property
    def published(self) -> bool:
        return self.first.get("published", False)

    @property
    def whole_record(self) -> bool | None:
        """Whether the method reads the future. Of predictions made elsewhere, that is not known."""
        return None if self.first["external"] else any(run["offline"] for run in self.runs)

    def mean(self, *keys: str) -> float | None:
        """The mean over seeds of one figure, such as `mean("per_class", "S", "f1")`."""
        found: list[Any] = self.runs
        for key in keys:
            found = [value.get(key) for value in found]
        return metrics.plain(metrics.mean(np.array(found, dtype=float)))

    @cached_property
    def score(self) -> float:
        return self.mean("metrics", "score") or 0.0

    @property
    def spread(self) -> float | None:
        """The standard deviation of the score over seeds."""
        scores = [run["metrics"]["score"] or 0.0 for run in self.runs]
        return float(np.std(scores, ddof=1)) if len(scores) > 1 else None

    @property
    def seconds(self) -> float | None:
        if self.first["external"]:
            return None
        return float(np.mean([sum(run["timings"].values()) for run in self.runs]))

    @cached_property
    def matrices(self) -> Array:
        """Full matrices by seed and patient."""
        return np.array([list(schema.by_patient(run).values()) for run in self.runs], dtype=float)

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        return uncertainty.score_interval(self.matrices, schema.ranked_indices(self.first), schema.strata(self.first))

    @property
    def tuned(self) -> Tuning | None:
        """The strongest mark of any database."""
        return self._tuning(schema.databases(self.first))

    @cached_property
    def by_database(self) -> dict[str, DatabaseScore]:
        ranked = schema.ranked_indices(self.first)
        found = {}
        for database in schema.databases(self.first):
            matrices = np.array([list(schema.by_patient(run, database).values()) for run in self.runs], dtype=float)
            found[database] = DatabaseScore(
                score=metrics.plain(metrics.mean(metrics.score(matrices.sum(axis=1), ranked))),
                interval=uncertainty.score_interval(matrices, ranked),
                patients=matrices.shape[1],
                tuned=self._tuning([database]),
            )
        return found

    @cached_property
    def influence(self) -> Influence | None:
        changes = uncertainty.scores_without_each(self.matrices, schema.ranked_indices(self.first)) - self.score
        if np.isnan(changes).all():
            return None
        largest = int(np.nanargmax(np.abs(changes)))
        return Influence(schema.patient_names(self.first)[largest], float(changes[largest]))

    @property
    def false_alarms(self) -> dict[str, float]:
        """False S and V alarms per scored hour. Empty for results that do not hold their duration."""
        seconds = sum(counts.get("seconds", 0) for counts in self.first["records"].values())
        return holter.false_alarms(self.matrices.sum(axis=1).mean(axis=0), self.first["labels"], seconds)

    @property
    def burden(self) -> dict[str, holter.Burden]:
        labels, patients = self.first["labels"], schema.patient_names(self.first)
        present = [label for label in holter.ECTOPIC if label in labels]
        return {label: holter.burden(self.matrices, patients, labels.index(label)) for label in present}

    @property
    def by_rhythm(self) -> dict[str, holter.RhythmErrors]:
        """The commonest rhythm first."""
        found = {}
        for rhythm, counts in self.first.get("rhythms", {}).items():
            each_seed = [run["rhythms"][rhythm] for run in self.runs if rhythm in run.get("rhythms", {})]
            full = np.mean([schema.full_matrix(seed) for seed in each_seed], axis=0)
            found[rhythm] = holter.rhythm_errors(
                full, self.first["labels"], seconds=counts["seconds"], patients=counts["patients"]
            )
        return dict(sorted(found.items(), key=lambda item: -item[1].beats))

    @property
    def needs(self) -> list[str]:
        """Why there is no `command`."""
        if self.first["external"]:
            return ["predictions made elsewhere"]
        return self.first["needs"] if "needs" in self.first else legacy.needs(self.first)

    @property
    def command(self) -> str | None:
        """The command that runs this entry again, if one can by itself."""
        if self.needs:
            return None
        words = ["benchecg", "run"]
        for key, flag in _FLAGS.items():
            if self.first[key] != DEFAULTS.get(key):
                words += [flag, self.first[key]]
        seeds = ",".join(str(run["seed"]) for run in self.runs)
        if seeds != "0":
            words += ["--seed", seeds]
        return shlex.join(words)

    def _tuning(self, databases: list[str]) -> Tuning | None:
        marks = {mark for name in databases for mark in self.first.get("tuned_on", {}).get(name, {})}
        return next((tuning for tuning in schema.TUNINGS if tuning in marks), None)


def one_patient_warning(entry: Entry) -> str | None:
    influence = entry.influence
    if influence is None or not influence.carries:
        return None
    return (
        f"One patient carries this score: without patient {influence.patient} it is "
        f"{entry.score + influence.change:.3f}, not {entry.score:.3f}."
    )
