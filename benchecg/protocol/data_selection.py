"""The data that a protocol names, opened, and the protocol written again without local paths."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from benchecg.data.catalog import OpenDataset
from benchecg.messages.errors import InputError
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.data_names import DataName, NameReader
from benchecg.protocol.spec import DATASET_KEYS, LIST_KEYS
from benchecg.selection import values
from benchecg.selection.selector import Selector

DEFAULT_DATASET = "mitdb"


@dataclass(frozen=True)
class DataSelection:
    """`named` has the names under each of the protocol's keys. `home` is the dataset that results are filed under."""

    home: OpenDataset
    named: Mapping[str, list[DataName]]

    @property
    def datasets(self) -> list[OpenDataset]:
        return list(dict.fromkeys([self.home, *(name.dataset for names in self.named.values() for name in names)]))

    def name_of(self, dataset: OpenDataset) -> str:
        """A dataset's name without options. The second of two that would look alike is `name#2`."""
        alike = [other for other in self.datasets if str(other) == str(dataset)]
        number = alike.index(dataset) + 1
        return dataset.choice.plugin.name + (f"#{number}" if number > 1 else "")

    def label_of(self, dataset: OpenDataset) -> str:
        return str(Selector(self.name_of(dataset), dataset.choice.texts))

    def without_paths(self, protocol: Protocol) -> Protocol:
        """The protocol as results state it: each folder by its name alone."""
        selector, spec = protocol.selector, protocol.spec
        for key, names in self.named.items():
            if key in DATASET_KEYS:
                dataset = names[0].dataset
                spec = replace(spec, **{key: DataName(dataset).text(self.name_of(dataset))})  # type: ignore[arg-type]
                selector = _with_option(selector, key, values.write(self.label_of(dataset)))
            elif not all(name.implied for name in names):
                texts = tuple(name.text(self.name_of(name.dataset)) for name in names)
                spec = replace(spec, **{key: texts})  # type: ignore[arg-type]
                selector = _with_option(selector, key, self._as_list(names))
        return Protocol(selector, spec)

    def _as_list(self, names: Iterable[DataName]) -> str:
        """What `NameReader.split_list` reads."""
        implied_first = sorted(names, key=lambda name: not name.implied)
        return "/".join(name.in_selector(self.name_of(name.dataset)) for name in implied_first)


def select_data(protocol: Protocol, reader: NameReader) -> DataSelection:
    spec = protocol.spec
    named: dict[str, list[DataName]] = {}
    for key in DATASET_KEYS:
        if getattr(spec, key):
            named[key] = [DataName(reader.open(getattr(spec, key)))]
    sides = ("train", "test") if spec.split == "holdout" else ("records",)
    for key in sides:
        on_test_dataset = key == "test" and "test_dataset" in named
        side_reader = replace(reader, home=named["test_dataset"][0].dataset) if on_test_dataset else reader
        named[key] = [side_reader.read(text) for text in getattr(spec, key)]

    reader, named = _with_copies_joined(reader, named)
    used = [name.dataset for key in sides for name in named[key]]
    if reader.home not in used:
        if str(reader.home) != DEFAULT_DATASET:
            raise InputError(
                f"protocol {protocol.name} names all of its data, and {reader.home} is not among it; "
                "leave --dataset out, or name that dataset with --train or --test"
            )
        reader = replace(reader, home=used[0])
    if spec.exclude:
        named["exclude"] = [reader.read(text) for text in spec.exclude]
    in_order = {key: named[key] for key in (*LIST_KEYS, *DATASET_KEYS) if key in named}
    return DataSelection(reader.home, in_order)


def _with_copies_joined(
    reader: NameReader, named: Mapping[str, list[DataName]]
) -> tuple[NameReader, dict[str, list[DataName]]]:
    """A user's whole copy of a known database stands for that database wherever it is named."""
    datasets = [name.dataset for names in named.values() for name in names]
    copies = {str(dataset): dataset for dataset in datasets if dataset.place and not dataset.own}

    def copy_of(dataset: OpenDataset) -> OpenDataset:
        return dataset if dataset.own else copies.get(str(dataset), dataset)

    joined = {key: [replace(name, dataset=copy_of(name.dataset)) for name in names] for key, names in named.items()}
    return replace(reader, home=copy_of(reader.home)), joined


def _with_option(selector: str, key: str, text: str) -> str:
    """`selector` with another value for the option `key`, if it sets that option."""
    return re.sub(rf"(?<=:{key}=)[^:]*", lambda _: text, selector)
