"""What a result's reader must be told besides the score: the tuning data, the signals, and what a rerun needs."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

from benchecg.execution.features import RecordFeatures
from benchecg.messages.progress import say
from benchecg.planning.cell import Cell
from benchecg.protocol.folds import Folds
from benchecg.protocol.records import ProtocolRecord
from benchecg.results.schema import TUNINGS, Signals, Tuning
from benchecg.selection.plugins import Plugin
from benchecg.selection.selector import is_path


def tuned_on(cell: Cell, tested: Sequence[ProtocolRecord]) -> dict[str, dict[Tuning, list[str]]]:
    """By tested dataset, the plugins that were tuned on some of its test records, or designed knowing them."""
    marks: dict[str, dict[Tuning, list[str]]] = {}
    for database in dict.fromkeys(record.database for record in tested):
        records = [record for record in tested if record.database == database]
        for plugin, tuning in product(_plugins(cell), TUNINGS):
            if any(_covers(declared, records, plugin) for declared in plugin.tuned_on[tuning]):
                marks.setdefault(database, {}).setdefault(tuning, []).append(plugin.name)
    return marks


def signals(folds: Folds, features: Mapping[int, RecordFeatures]) -> dict[str, Signals]:
    """By dataset, the leads that plugins got as the protocol's, and the sampling rates that they got them at."""
    found: dict[str, Signals] = {}
    for number, record in features.items():
        used = found.setdefault(folds.records[number].database, {"leads": [], "fs": []})
        used["leads"] = sorted({*used["leads"], record.lead})
        used["fs"] = sorted({*used["fs"], float(record.fs)})
    return found


def needs(cell: Cell) -> list[str]:
    """What a command made of the result's selectors would lack, such as `the plugin file mine.py`."""
    benchmark = cell.benchmark
    datasets = benchmark.data.datasets
    registry = benchmark.planner.registry
    plugins = _plugins(cell) + [dataset.choice.plugin for dataset in datasets if not dataset.own]
    protocol_name = str(benchmark.protocol).partition(":")[0]
    if protocol_name in registry["protocol"]:
        plugins.append(registry["protocol"][protocol_name])

    lacking = [_lacking(plugin) for plugin in plugins]
    lacking += [f"the folder {dataset.choice.plugin.name}" for dataset in datasets if dataset.own]
    if benchmark.protocol.own:
        lacking.append(f"the protocol file {protocol_name}")
    if cell.trained and cell.trained.name.partition(":")[0] not in registry["model"]:
        lacking.append(f"the file {Path(cell.trained.name).name}")
    choices = [*cell.choices, *(dataset.choice for dataset in datasets if not dataset.own)]
    lacking += [f"the file {name}" for choice in choices for name in _named_files(choice.given)]
    return [need for need in dict.fromkeys(lacking) if need]


def _plugins(cell: Cell) -> list[Plugin]:
    return list(dict.fromkeys(choice.plugin for choice in cell.choices))


def _lacking(plugin: Plugin) -> str | None:
    if plugin.source == "file":
        return f"the plugin file {Path(plugin.origin).name}"
    if plugin.source == "local":
        return f"the module {plugin.name.rpartition('.')[0]}"
    if plugin.source == "object":
        return f"the Python object {plugin.name.partition(':')[0]}"
    return None


def _named_files(value: object) -> list[str]:
    """The names of the local files and folders in an option's value. A bare word is not taken for one."""
    if isinstance(value, Mapping):
        return _named_files(list(value.values()))
    if isinstance(value, list | tuple):
        return [name for item in value for name in _named_files(item)]
    looks_like_a_path = isinstance(value, Path) or (isinstance(value, str) and re.search(r"[./\\]\w", value))
    return [Path(str(value)).name] if looks_like_a_path and is_path(str(value)) else []


def _covers(declared: str, records: Sequence[ProtocolRecord], plugin: Plugin) -> bool:
    """Whether a name such as `mitdb/DS1` includes any of one dataset's `records`. A misspelt one hides no mark."""
    if any(record.falls_under(declared) for record in records):
        return True
    dataset = records[0].dataset
    name = dataset.choice.plugin.name
    if not f"{declared.lower()}/".startswith(f"{name.lower()}/"):
        return False
    if declared in (f"{name}/{part}" for part in (*dataset.groups, *dataset.sources)):
        return False
    say(f"warning: tuned_on of {plugin.name}: {declared!r} is no group or record of {name}, so all of it is marked")
    return True
