"""Datasets by selector: a plugin's name, or a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from benchecg.caching.digests import digest, file_sha256
from benchecg.contract.types import Dataset, Source
from benchecg.data.folder import complete_database, folder
from benchecg.data.locate import data_root
from benchecg.data.physionet import edb, incartdb, mitdb, qtdb, svdb
from benchecg.data.synthetic import synthetic
from benchecg.files import StrPath
from benchecg.files.reading import refuse_placeholder
from benchecg.messages.errors import InputError, describe, unknown
from benchecg.records import beats
from benchecg.selection.plugins import Choice, Plugin
from benchecg.selection.selector import is_path, parse

BUILT_IN = {
    function.__name__: Plugin("dataset", function.__name__, function, built_in=True)
    for function in (mitdb, svdb, qtdb, edb, incartdb, synthetic)
}


@dataclass(eq=False)
class OpenDataset:
    """A dataset under its canonical selector, which holds no path. `own` marks a user's folder."""

    choice: Choice
    content: Dataset
    own: bool = False
    place: Path | None = None  # of a user's folder
    _digests: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return str(self.choice)

    @property
    def identity(self) -> tuple[str, str, Path | None]:
        """Equal for two spellings of one dataset, and different for two folders of one name. Never stored."""
        return self.choice.plugin.name, repr(sorted(self.choice.given.items())), self.place

    @cached_property
    def groups(self) -> dict[str, Sequence[str]]:
        return {"all": list(self.sources), "paced": [], **self.content.groups}

    def has(self, name: str) -> bool:
        """Whether a group or record has this name."""
        return name in self.groups or name in self.sources or name in self.content.skipped

    @cached_property
    def sources(self) -> dict[str, Source]:
        found = {source.name: source for source in sorted(self.content.sources, key=lambda s: s.name)}
        if len(found) != len(self.content.sources):
            raise InputError(f"dataset {self}: two records have the same name")
        return found

    def select(self, names: Sequence[str]) -> list[str]:
        """The records that these names of groups and records stand for."""
        chosen: set[str] = set()
        for name in names:
            if name in ("DS1", "DS2") and not self.has(name):
                raise InputError(
                    f"dataset {self} has no group {name}; use --protocol interpatient-cv, or name the "
                    "records with --train and --test"
                )
            if not self.has(name):
                raise unknown(f"record or group of {self}", name, [*self.groups, *self.sources])
            chosen.update(self.groups.get(name, [name]))
        return [name for name in self.sources if name in chosen]

    def content_digests(self, names: Sequence[str]) -> list[str]:
        """Digests of these records' content and of the code that reads it, fetching them if need be."""
        new = [name for name in names if name not in self._digests]
        if new and self.content.prepare:
            self.content.prepare(new)
        for name in new:
            source = self.sources[name]
            for file in source.files:
                if not file.is_file():
                    beats.load(source)  # the reader knows best what the file is for
                refuse_placeholder(file)
            content: list[object] = [file_sha256(file) for file in source.files]
            if not content:
                loaded = beats.load(source)[1]
                content = [loaded.digest, loaded.samples, loaded.symbols, loaded.flutter]
            self._digests[name] = digest(self.choice.key(0), name, *content)
        return [self._digests[name] for name in names]


def open_dataset(text: str, plugins: Mapping[str, Plugin], data_dir: StrPath | None) -> OpenDataset:
    """A plugin's name wins over a folder of that name; write `./mitdb` for the folder."""
    selector = parse(text)
    if selector.name in plugins:
        choice = plugins[selector.name].choose(selector.options)
        try:
            content = choice(data_dir=data_root(data_dir))
        except Exception as error:
            raise InputError(f"dataset {choice}: {describe(error)}") from error
        if not isinstance(content, Dataset):
            raise InputError(f"dataset {choice} returned {type(content).__name__}, not a benchecg.Dataset")
        return OpenDataset(choice, content)

    path = find_folder(selector.name, data_dir)
    if path is None:
        if len(Path(selector.name).parts) > 1 or selector.name.startswith("."):
            raise InputError(f"{selector.name}: no such folder")
        raise unknown("dataset", selector.name, plugins)
    if not selector.options and (found := complete_database(path)) and found[0].name in BUILT_IN:
        return OpenDataset(Choice(BUILT_IN[found[0].name]), found[0].dataset(path, found[1]))
    name = path.resolve().stem if path.is_file() else path.resolve().name
    options = dict(selector.options)
    plugin = Plugin("dataset", f"{name}-folder" if name in plugins else name, partial(folder, Path()), built_in=True)
    choice = plugin.choose(options)
    content = folder(path, **choice.given)
    public = {key: Path(value).name if key == "patients" else value for key, value in choice.given.items()}
    return OpenDataset(Choice(plugin, public), content, own=True, place=path.resolve())


def find_folder(name: str, data_dir: StrPath | None) -> Path | None:
    """The folder or file of this name, in the working directory or else in the user's folder of datasets."""
    places = [name, str((data_root(data_dir) or Path()) / name)]
    return next((Path(place).expanduser().absolute() for place in places if is_path(place)), None)
