"""The keys of a protocol file. Each is also an option: `intrapatient:test_size=0.5`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

from benchecg.messages.errors import InputError, unknown
from benchecg.protocol.labels import SCHEMES, Scheme
from benchecg.records.beats import BEAT_SYMBOLS
from benchecg.selection import values
from benchecg.selection.plugins import Option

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
        plain = asdict(Spec(split="holdout")) | {"split": None, "description": self.description}
        return {key: value for key, value in asdict(self).items() if value != plain[key]}

    @property
    def options(self) -> dict[str, Option]:
        """The keys that bear on this split, with this protocol's values as defaults."""
        idle = set().union(*SPLIT_KEYS.values()) - SPLIT_KEYS[self.split] | {"split", "description", "classes"}
        return {f.name: Option(getattr(self, f.name), f.type) for f in fields(self) if f.name not in idle}

    def checked(self, owner: str) -> "Spec":
        if self.labels not in SCHEMES:
            raise InputError(f"{owner}: {unknown('label scheme', self.labels, SCHEMES)}")
        for name in (*self.ranked, *self.max_per_record, *self.extra_classes):
            if name not in self.scheme.classes:
                raise InputError(f"{owner}: {unknown('class', name, self.scheme.classes)}")
        sizes = [size for size in (self.test_size, self.train_size) if size is not None]
        symbols = "".join(self.classes.values())
        idle = sorted(self.settings.keys() - self.options.keys() - {"split", "classes"})
        rules = {
            f"a {self.split} split has no use for {', '.join(idle)}": not idle,
            "a holdout split needs train and test": self.split != "holdout" or (self.train and self.test),
            "set either test_size or train_size": len(sizes) == ("train_size" in SPLIT_KEYS[self.split]),
            "test_size and train_size lie between 0 and 1": all(0 < size < 1 for size in sizes),
            "folds must be 2 or more": self.folds >= 2,
            "fs must be between 1 and 100000": self.fs is None or 1 <= self.fs <= 1e5,
            "counts, seeds and seconds cannot be negative": min(
                self.skip_first, self.skip_last, self.split_seed, self.adapt_seconds, *self.max_per_record.values()
            ) >= 0,
            "noise and snr go together": (self.noise is None) == (self.snr is None),
            "noise cannot be combined with adapt_seconds": not (self.noise and self.adapt_seconds),
            "extra_dataset and extra_classes go together": bool(self.extra_dataset) == bool(self.extra_classes),
            "set labels or classes, not both": not self.classes or self.labels == "aami",
            "classes must be two or more": len(self.classes) != 1,
            f"classes are made of the symbols {''.join(BEAT_SYMBOLS)}, each at most once": (
                set(symbols) <= set(BEAT_SYMBOLS) and len(set(symbols)) == len(symbols)
            ),
        }  # fmt: skip
        for message, holds in rules.items():
            if not holds:
                raise InputError(f"{owner}: {message}")
        return self


def from_mapping(content: Mapping[str, Any], owner: str) -> Spec:
    """Keys may be in any case, with dashes or underscores."""
    hints = {f.name: f.type for f in fields(Spec)}
    given: dict[str, Any] = {}
    for written, value in content.items():
        key = written.strip().lower().replace("-", "_")
        if key not in hints:
            raise InputError(f"{owner}: {unknown('key', written, hints)}")
        if key in given:
            raise InputError(f"{owner}: {key} is set twice")
        if key == "classes" and isinstance(value, Mapping):  # their order is the order of the matrices
            given[key] = {str(label): "".join(map(str, members)) for label, members in value.items()}
        else:
            given[key] = Option(None, hints[key]).read(key, values.write(value), owner)
    if "split" not in given:
        raise InputError(f"{owner}: the key split is missing; it is one of {', '.join(SPLIT_KEYS)}")
    return Spec(**given).checked(owner)
