"""The keys of a protocol file. Each is also an option: `intrapatient:test_size=0.5`."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

from benchecg.messages.errors import InputError, unknown
from benchecg.protocol.labels import SCHEMES, Scheme
from benchecg.records.beats import BEAT_SYMBOLS
from benchecg.selection import values
from benchecg.selection.plugins import Option
from benchecg.selection.selector import choices

# The keys that only some splits use.
SPLIT_KEYS = {
    "holdout": {"train", "test", "adapt_seconds", "test_dataset", "noise", "snr"},
    "random": {"records", "test_size", "train_size", "per_record", "test_on_train"},
    "kfold": {"records", "folds", "per_record"},
    "grouped": {"records", "folds"},
    "other-records": {"records", "train_size"},
}
# The keys that name data: a list of datasets, groups and records, or one dataset.
LIST_KEYS = ("train", "test", "records", "exclude")
DATASET_KEYS = ("test_dataset", "extra_dataset")
_ONLY_IN_FILES = {"split", "description", "classes"}
_HIGHEST_FS = 100_000  # Hz


@dataclass(frozen=True, kw_only=True)
class Spec:
    split: Literal["holdout", "random", "kfold", "grouped", "other-records"]
    description: str = ""
    records: tuple[str, ...] = ("all",)
    train: tuple[str, ...] = ()
    test: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    labels: str = "aami"
    classes: dict[str, str] = field(default_factory=dict)
    ranked: tuple[str, ...] = ()
    lead: tuple[str, ...] = ()
    fs: float | None = None
    test_size: float | None = None
    train_size: float | None = None
    folds: int = 5
    per_record: bool = False
    test_on_train: bool = False
    adapt_seconds: float = 0.0
    skip_first: int = 0
    skip_last: int = 0
    max_per_record: dict[str, int] = field(default_factory=dict)
    split_seed: int = 0
    known_overlap: tuple[str, ...] = ()
    test_dataset: str | None = None
    extra_dataset: str | None = None
    extra_classes: tuple[str, ...] = ()
    noise: Literal["bw", "em", "ma"] | None = None
    snr: float | None = None

    @property
    def scheme(self) -> Scheme:
        base = Scheme(self.classes, tuple(self.classes)) if self.classes else SCHEMES[self.labels]
        return Scheme(base.classes, self.ranked or base.ranked)

    @property
    def settings(self) -> dict[str, Any]:
        """The keys that differ from their defaults: all that is needed to run the protocol again."""
        defaults = asdict(Spec(split="holdout")) | {"split": None, "description": self.description}
        return {key: value for key, value in asdict(self).items() if value != defaults[key]}

    @property
    def options(self) -> dict[str, Option]:
        """The keys that bear on this split, with this protocol's values as defaults."""
        of_other_splits = set().union(*SPLIT_KEYS.values()) - SPLIT_KEYS[self.split]
        usable = (key for key in fields(self) if key.name not in of_other_splits | _ONLY_IN_FILES)
        return {key.name: Option(getattr(self, key.name), key.type) for key in usable}

    def checked(self, owner: str) -> "Spec":
        """This very protocol, or an InputError that names `owner` and the first thing that is wrong."""
        for fault in itertools.chain(self._class_faults(), self._split_faults(), self._value_faults()):
            raise InputError(f"{owner}: {fault}")
        return self

    def _class_faults(self) -> Iterator[str]:
        if self.labels not in SCHEMES:
            yield str(unknown("label scheme", self.labels, SCHEMES))
        for name in (*self.ranked, *self.max_per_record, *self.extra_classes):
            if name not in self.scheme.classes:
                yield str(unknown("class", name, self.scheme.classes))
        if self.classes and self.labels != "aami":
            yield "set labels or classes, not both"
        if len(self.classes) == 1:
            yield "classes must be two or more"
        symbols = "".join(self.classes.values())
        if not set(symbols) <= set(BEAT_SYMBOLS) or len(set(symbols)) < len(symbols):
            yield f"classes are made of the symbols {''.join(BEAT_SYMBOLS)}, each at most once"

    def _split_faults(self) -> Iterator[str]:
        unused = sorted(self.settings.keys() - self.options.keys() - _ONLY_IN_FILES)
        if unused:
            yield f"a {self.split} split has no use for {', '.join(unused)}"
        if self.split == "holdout" and not (self.train and self.test):
            yield "a holdout split needs train and test"
        if self.split != "holdout" and not self.records:
            yield "records is empty"
        sizes = [size for size in (self.test_size, self.train_size) if size is not None]
        if "train_size" in SPLIT_KEYS[self.split] and len(sizes) != 1:
            yield "set either test_size or train_size"
        if not all(0 < size < 1 for size in sizes):
            yield "test_size and train_size lie between 0 and 1"
        if self.folds < 2:
            yield "folds must be 2 or more"

    def _value_faults(self) -> Iterator[str]:
        if self.fs is not None and not 1 <= self.fs <= _HIGHEST_FS:
            yield f"fs must be between 1 and {_HIGHEST_FS}"
        amounts = (self.skip_first, self.skip_last, self.split_seed, self.adapt_seconds, *self.max_per_record.values())
        if min(amounts) < 0:
            yield "counts, seeds and seconds cannot be negative"
        if (self.noise is None) != (self.snr is None):
            yield "noise and snr go together"
        if self.noise and self.adapt_seconds:
            yield "noise cannot be combined with adapt_seconds"
        if bool(self.extra_dataset) != bool(self.extra_classes):
            yield "extra_dataset and extra_classes go together"


def from_mapping(content: Mapping[str, Any], owner: str) -> Spec:
    """Keys may be in any case, with dashes or underscores."""
    hints = {key.name: key.type for key in fields(Spec)}
    given: dict[str, Any] = {}
    for written, value in content.items():
        key = written.strip().lower().replace("-", "_")
        if key not in hints:
            raise InputError(f"{owner}: {unknown('key', written, hints)}")
        if key in given:
            raise InputError(f"{owner}: {key} is set twice")
        if key == "classes" and isinstance(value, Mapping):  # their order is the order of the matrices
            given[key] = {str(label): "".join(map(str, symbols)) for label, symbols in value.items()}
        elif key in LIST_KEYS and isinstance(value, str):  # as on the command line: "svdb,mitdb/DS1"
            given[key] = tuple(choices(value))
        else:
            given[key] = Option(None, hints[key]).read(key, values.write(value), owner)
    if "split" not in given:
        raise InputError(f"{owner}: the key split is missing; it is one of {', '.join(SPLIT_KEYS)}")
    return Spec(**given).checked(owner)
