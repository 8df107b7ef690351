"""What a model file says of its model, in `model.json`. Later releases may add keys that have defaults."""

import types
from dataclasses import MISSING, asdict, dataclass, field, fields, is_dataclass
from typing import Any, get_args, get_origin

from benchecg.model_files.archive import DESCRIPTION, FORMAT, Archive, json_bytes


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The arguments of `benchecg.train`, as selectors. A Python object stands here by its name."""

    features: str
    clf: str
    detector: str
    reduce: str
    resample: str
    seed: int
    dataset: str
    protocol: str | None = None
    train: list[str] | None = None
    test: list[str] | None = None
    records: list[str] | None = None
    lead: str | None = None


@dataclass(frozen=True, kw_only=True)
class TrainingRecord:
    """A record that was trained on.

    `patient` is the same in every dataset that is known to hold that person. `signal_digests` are of the whole record
    and of each lead. `rhythm_digest` covers the reference beats' intervals, and so survives a change of file format.
    `beats` marks the reference beats that were used, as bits in Base64.
    """

    name: str
    patient: str
    signal_digests: list[str]
    rhythm_digest: str | None
    beats: str


@dataclass(frozen=True, kw_only=True)
class ClassMeasurement:
    beats: int
    sensitivity: float | None
    precision: float | None


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The model's own result on annotated `data`, with missed and extra beats counted against it."""

    data: str
    detector: str
    patients: int
    patients_seen: int
    synthetic: bool
    score: float | None
    per_class: dict[str, ClassMeasurement]


@dataclass(frozen=True, kw_only=True)
class Description:
    """`classes` maps each label to its WFDB symbols, in the order of the scores.

    `leads` are the names of the leads that the extractors read, and `lead_choice` is what `--lead` or the protocol
    asked for. `fs` is the rate that they were given, or None if the training records' rates differed. `upright_share`
    is the share of training records whose QRS complexes point up, and None if the features do not depend on polarity.
    """

    recipe: Recipe
    classes: dict[str, str]
    ranked: list[str]
    leads: list[str]
    lead_choice: list[str]
    fs: float | None
    offline: bool
    built_in: bool  # whether the classifier and the steps ship with benchecg
    synthetic: bool
    training_data: str
    training_beats: dict[str, int]
    upright_share: float | None = None
    tuned_on: dict[str, list[str]] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    versions: dict[str, str]
    digests: dict[str, str]
    training_records: list[TrainingRecord]

    @property
    def labels(self) -> list[str]:
        return list(self.classes)

    def to_bytes(self) -> bytes:
        return json_bytes({"format": FORMAT, **asdict(self)}, indent=1)


def read_description(archive: Archive) -> Description:
    content = archive.json(DESCRIPTION)
    try:
        description: Description = _converted(content, Description, DESCRIPTION)
    except TypeError as error:
        raise archive.damaged(str(error)) from None
    has_rate = description.fs is None or 1 <= description.fs <= 1e5
    if not (description.leads and description.classes and all(description.classes.values()) and has_rate):
        raise archive.damaged("its leads, classes or rate make no sense")
    return description


def _converted(value: Any, hint: Any, key: str) -> Any:
    """The JSON `value` as the annotated type `hint`. Raises `TypeError`, naming `key`, if it is none."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is types.UnionType:
        return None if value is None else _converted(value, arguments[0], key)
    if origin is list and isinstance(value, list):
        return [_converted(item, arguments[0], key) for item in value]
    if origin is dict and isinstance(value, dict):
        return {name: _converted(item, arguments[1], key) for name, item in value.items()}
    if isinstance(hint, type) and is_dataclass(hint) and isinstance(value, dict):
        given = {}
        for each in fields(hint):
            if each.name in value:
                given[each.name] = _converted(value[each.name], each.type, each.name)
            elif each.default is MISSING and each.default_factory is MISSING:
                raise TypeError(f"{each.name} is missing")
        return hint(**given)
    if type(value) is hint or (hint is float and type(value) is int):
        return value
    raise TypeError(f"{key} is of the wrong type")
