"""How a protocol names data: `DS1`, `svdb`, `mitdb/DS1`, `./holter/17:fs=250`.

A name is a dataset, a group or record of the run's dataset, or both with a slash between. Options come last.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from benchecg.data.catalog import OpenDataset
from benchecg.messages.errors import InputError, unknown
from benchecg.selection import values
from benchecg.selection.selector import Selector, parse

EVERYTHING = "all"
_PHYSIONET_WORDS = 3  # in physionet/NAME/VERSION
_OPTION_MARK = re.compile(r"@(?=[A-Za-z_][\w-]*=)")


@dataclass(frozen=True)
class DataName:
    """A group or record of a dataset. `implied` says that the name left the dataset out."""

    dataset: OpenDataset
    part: str = EVERYTHING
    implied: bool = False

    @property
    def records(self) -> list[str]:
        return self.dataset.select([self.part])

    def in_selector(self, name: str) -> str:
        """As a selector's list has it, with the dataset called `name`: `holter@fs=250/17`."""
        if self.implied:
            return values.write(self.part)
        options = "".join(f"@{key}={values.write(text)}" for key, text in sorted(self.dataset.choice.texts.items()))
        dataset = "/".join(map(values.write, name.split("/"))) + options
        return dataset if self.part == EVERYTHING else f"{dataset}/{values.write(self.part)}"

    def text(self, name: str) -> str:
        """As a protocol file would write it, with the dataset called `name`. A folder begins with `./`."""
        if self.implied:
            return self.part
        dataset = f"./{name}" if self.dataset.own else name
        path = dataset if self.part == EVERYTHING else f"{dataset}/{self.part}"
        return str(Selector(path, self.dataset.choice.texts))


@dataclass(frozen=True)
class NameReader:
    """Reads names for a run on the dataset `home`. `installed` holds the names of the dataset plugins."""

    home: OpenDataset
    installed: Sequence[str]
    is_folder: Callable[[str], bool]
    open_dataset: Callable[[str], OpenDataset]

    def read(self, text: str) -> DataName:
        if self.home.has(text):
            return DataName(self.home, text, implied=True)
        selector = parse(text)
        if self._is_dataset(selector.name):
            return DataName(self._open_whole(text))
        parent, _, part = selector.name.rpartition("/")
        if parent not in ("", ".", "..", "~") and self._is_dataset(parent):
            dataset = self.open(str(Selector(parent, selector.options)))
            return DataName(dataset, part or EVERYTHING)
        if selector.name.startswith((".", "/", "~")):
            raise InputError(f"{selector.name}: no such folder")
        if parent:
            raise unknown("dataset", parent, self.installed)
        if text in ("DS1", "DS2"):
            self.home.select([text])  # says what to do on a dataset without them
        known = [*self.home.groups, *self.home.sources, *self.installed]
        raise unknown(f"record or group of {self.home}, or dataset", text, known)

    def open(self, text: str) -> OpenDataset:
        """A dataset. If the run's own is a user's copy of `mitdb`, that copy is what `mitdb` means."""
        return self.home if text == str(self.home) and not self.home.own else self.open_dataset(text)

    def _open_whole(self, text: str) -> OpenDataset:
        try:
            return self.open(text)
        except InputError as error:
            if any("/" in value for value in parse(text).options.values()):
                raise InputError(f"{error} (a group or record goes before the options: NAME/DS1:key=value)") from error
            raise

    def split_list(self, text: str) -> list[str]:
        """The names in a selector's list, where a slash also separates: `DS2/svdb/mitdb/DS1` is three names.

        A group or record belongs to the last dataset before it, and to the run's dataset if there is none.
        A dataset's options follow an `@`, since a colon would begin the protocol's next option.
        """
        if text.startswith(("./", "../", "/", "~")):
            return [unquote(_OPTION_MARK.sub(":", text))]
        words = [unquote(_OPTION_MARK.sub(":", word)) for word in text.split("/") if word]
        names: list[str] = []
        current: Selector | None = None
        while words:
            count = _PHYSIONET_WORDS if words[0] == "physionet" else 1
            word, words = "/".join(words[:count]), words[count:]
            if current is None and self.home.has(word):
                names.append(word)
            elif current is not None and self._is_part(word, current):
                if names[-1] == str(current):
                    names.pop()
                names.append(str(Selector(f"{current.name}/{word}", current.options)))
            else:
                selector = parse(word)
                current = selector if self._is_dataset(selector.name) else None
                names.append(str(selector))
        return names

    def _is_part(self, word: str, dataset: Selector) -> bool:
        if self.open(str(dataset)).has(word):
            return True
        return "/" not in word and not self._is_dataset(parse(word).name)  # a misspelt part, which `read` reports

    def _is_dataset(self, name: str) -> bool:
        if name.startswith("physionet/") and name.count("/") < _PHYSIONET_WORDS:
            return True
        return name in self.installed or self.is_folder(name)
