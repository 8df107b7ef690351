"""Protocols by selector: a plugin's name, or a TOML file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from benchecg.files.reading import read_toml
from benchecg.messages.errors import InputError, describe, unknown
from benchecg.protocol.spec import DATASET_KEYS, LIST_KEYS, Spec, from_mapping
from benchecg.selection import values
from benchecg.selection.plugins import Plugin
from benchecg.selection.selector import Selector, is_path, parse


@dataclass(frozen=True)
class Protocol:
    """A protocol under its canonical selector. That of a user's file keeps the `.toml`."""

    selector: str
    spec: Spec

    def __str__(self) -> str:
        return self.selector

    @property
    def name(self) -> str:
        return self.selector.partition(":")[0]

    @property
    def own(self) -> bool:
        return is_file_name(self.name)


def is_file_name(name: str) -> bool:
    return name.lower().endswith(".toml")


def resolve(
    text: str,
    plugins: Mapping[str, Plugin],
    overrides: Mapping[str, str] | None = None,
    split_list: Callable[[str], Sequence[str]] | None = None,
) -> Protocol:
    """The protocol that `text` selects. `split_list` reads the lists of data among the selector's own options."""
    selector = parse(text)
    overrides = overrides or {}
    options = {**selector.options, **overrides}
    path = Path(selector.name).expanduser() if is_file_name(selector.name) else None
    if path:
        plugin = Plugin("protocol", path.name, partial(read_toml, path))
    elif selector.name in plugins:
        plugin = plugins[selector.name]
    else:
        raise unknown("protocol", selector.name, plugins)

    choice = plugin.choose({key: options.pop(key) for key in plugin.options if key in options})
    try:
        spec = from_mapping(choice(), selector.name)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"protocol {plugin.name}: {describe(error)}") from error
    if path:
        spec = _with_folders_beside(path, spec)

    if spec.split != "holdout" and options.keys() & {"train", "test"}:
        raise InputError(
            f"protocol {plugin.name} draws its own folds, and takes no train or test; leave the protocol out, "
            f"or name its data as in {plugin.name}:records=DS1/svdb"
        )
    for key in LIST_KEYS:
        if split_list and key in options and key not in overrides:
            options[key] = values.write(list(split_list(options[key])))
    changes = Plugin("protocol", plugin.name, Spec, declared=spec.options).choose(options)
    changed = replace(spec, **changes.given).checked(plugin.name)
    return Protocol(str(Selector(plugin.name, choice.texts | changes.texts)), changed)


def beside(file: Path, text: str) -> str:
    """The name of a folder or protocol file that `file` mentions, which is looked for beside that file first."""
    name, colon, options = text.partition(":")
    if "/" not in name and not is_file_name(name):
        return text
    near = file.absolute().parent / name
    names_a_record = Path(name).parent.name not in ("", "..") and name.startswith(".") and is_path(str(near.parent))
    return f"{near}{colon}{options}" if is_path(str(near)) or names_a_record else text


def _with_folders_beside(file: Path, spec: Spec) -> Spec:
    lists = {key: tuple(beside(file, text) for text in getattr(spec, key)) for key in LIST_KEYS}
    datasets = {key: beside(file, getattr(spec, key)) for key in DATASET_KEYS if getattr(spec, key)}
    return replace(spec, **lists, **datasets)  # type: ignore[arg-type]
