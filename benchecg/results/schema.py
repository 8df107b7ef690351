"""The stored result format. To users a result is a plain dictionary; these types let mypy check its keys."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

import numpy as np

from benchecg.contract.types import Array
from benchecg.scoring.curves import Curves

FORMAT = 1

# One row per scored beat or extra detection. `sample` is the reference position and `peak` the detected one.
PREDICTION = np.dtype(
    [("record", "<i4"), ("fold", "<i4"), ("sample", "<i8"), ("peak", "<i8"), ("truth", "<i2"), ("predicted", "<i2")]
)

SelectorKey: TypeAlias = Literal["dataset", "protocol", "features", "classifier", "detector", "reduce", "resample"]
METHOD: tuple[SelectorKey, ...] = ("features", "classifier", "detector", "reduce", "resample")
SELECTORS: tuple[SelectorKey, ...] = ("dataset", "protocol", *METHOD)
DEFAULTS = {"dataset": "mitdb", "detector": "reference", "reduce": "default", "resample": "none"}

Tuning: TypeAlias = Literal["tuned", "known"]
TUNINGS: tuple[Tuning, ...] = ("tuned", "known")  # the stronger first


class Selectors(TypedDict):
    dataset: str
    protocol: str
    features: str
    classifier: str
    detector: str
    reduce: str
    resample: str
    seed: int


class Identity(Selectors):
    """What is known of a cell before it runs. `published` is set on reading, and never stored."""

    format: int
    synthetic: bool
    name: NotRequired[str]
    published: NotRequired[bool]


class Counts(TypedDict):
    """A confusion matrix with the reference in its rows, missed beats by class, and extra ones by predicted class."""

    confusion: list[list[int]]
    missed: NotRequired[list[int]]
    extra: NotRequired[list[int]]


class RecordCounts(Counts, total=False):
    patient: str
    dataset: str
    seconds: float


class FoldCounts(Counts):
    train: int
    chosen: NotRequired[dict[str, Any]]


class RhythmCounts(Counts):
    patients: int
    seconds: float


class LeftOut(TypedDict):
    beats: dict[str, int]
    records: dict[str, str]


class Signals(TypedDict):
    leads: list[str]
    fs: list[float]


class Digests(TypedDict):
    data: str
    folds: str
    code: str
    run: str
    method: NotRequired[str]
    features: NotRequired[str]


class Scored(TypedDict):
    """The part of a result that follows from the protocol and the predictions."""

    dataset: str
    test_patients_seen: bool
    shared_patients: list[str]
    tested_on_training_beats: bool
    patients_assumed: NotRequired[list[str]]
    test_groups: NotRequired[dict[str, str]]
    labels: list[str]
    ranked: list[str]
    confusion: list[list[int]]
    missed: list[int]
    extra: list[int]
    metrics: dict[str, float | None]
    interval: list[float] | None
    per_class: dict[str, dict[str, Any]]
    left_out: LeftOut
    records: dict[str, RecordCounts]
    folds: list[FoldCounts]
    rhythms: NotRequired[dict[str, RhythmCounts]]
    class_scores: NotRequired[bool]
    curves: dict[str, Curves]


class Provenance(TypedDict):
    options: dict[str, Any]
    digests: Digests
    versions: dict[str, str | None]
    timings: dict[str, float]


class Result(Identity, Scored, Provenance):
    """A finished run."""

    status: Literal["ok"]
    external: bool
    offline: bool
    signals: NotRequired[dict[str, Signals]]
    tuned_on: NotRequired[dict[str, dict[Tuning, list[str]]]]
    needs: NotRequired[list[str]]


class FailedResult(Identity):
    status: Literal["failed"]
    error: str


StoredResult: TypeAlias = Result | FailedResult


def successful(results: Iterable[StoredResult]) -> list[Result]:
    return [result for result in results if result["status"] == "ok"]


def full_matrix(counts: Counts | Scored) -> Array:
    """The full matrix of a result, or of one of its records, folds or rhythms."""
    classes = len(counts["confusion"])
    full = np.zeros((classes + 1, classes + 1), dtype=np.int64)
    full[:-1, :-1] = np.array(counts["confusion"], dtype=np.int64).reshape(classes, classes)
    full[:-1, -1] = counts.get("missed", 0)
    full[-1, :-1] = counts.get("extra", 0)
    return full


def patient_of(result: Scored, record: str) -> str:
    return result["records"][record].get("patient", record)


def patient_names(result: Scored) -> list[str]:
    return sorted({patient_of(result, record) for record in result["records"]})


def by_patient(result: Scored, database: str | None = None) -> dict[str, Array]:
    """Full matrices of all the records or of one database's, in the order of the patients' names."""
    matrices: dict[str, Any] = defaultdict(int)
    for record, counts in result["records"].items():
        if database in (None, database_of(result, record)):
            matrices[patient_of(result, record)] += full_matrix(counts)
    return dict(sorted(matrices.items()))


def database_of(result: Scored, record: str) -> str:
    counts = result["records"][record]
    if "seconds" not in counts and "/" in record:  # the first release told it only by the record's name
        return record.rpartition("/")[0]
    return counts.get("dataset", result["dataset"])


def databases(result: Scored) -> list[str]:
    """The tested databases: the run's own dataset, then the others by name."""
    names = {database_of(result, record) for record in result["records"]}
    return sorted(names, key=lambda name: (name != result["dataset"], name))


def strata(result: Scored) -> Array:
    """For each patient, in the order of their names, a number for the database of their first record."""
    homes: dict[str, str] = {}
    for record in sorted(result["records"]):
        homes.setdefault(patient_of(result, record), database_of(result, record))
    order = databases(result)
    return np.array([order.index(homes[patient]) for patient in sorted(homes)])


def ranked_indices(result: Scored) -> list[int]:
    return [result["labels"].index(label) for label in result["ranked"]]
