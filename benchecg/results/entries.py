"""Results gathered into entries (one method, all its seeds) and boards (entries scored on identical beats)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from benchecg.protocol.catalog import is_file_name
from benchecg.results import schema
from benchecg.results.difference import VERDICTS, Difference, difference
from benchecg.results.entry import DatabaseScore, Entry, Influence, one_patient_warning
from benchecg.results.names import cell_name, display_name, method_name
from benchecg.results.schema import DEFAULTS, METHOD, Result, StoredResult
from benchecg.scoring import metrics, uncertainty
from benchecg.selection import values

__all__ = [
    "VERDICTS",
    "Board",
    "DatabaseScore",
    "Difference",
    "Entry",
    "Influence",
    "board_key",
    "boards",
    "cell_name",
    "display_name",
    "method_name",
    "one_patient_warning",
    "pairing_key",
]

# The protocol keys that change the signals which methods get, and yet neither the folds nor the data's digest.
_NOISE_KEYS = ("noise", "snr")
_INPUT_KEYS = ("lead", "fs")


@dataclass(frozen=True, eq=False)
class Board:
    """Entries, best first."""

    entries: list[Entry]

    @property
    def first(self) -> Result:
        return self.entries[0].first

    @property
    def detected(self) -> bool:
        return _is_detected(self.first)

    @property
    def conditions(self) -> str:
        """What a protocol file does to the signals, which its name does not tell."""
        return _signal_settings(self.first) if _has_protocol_file(self.first) else ""

    @property
    def databases(self) -> dict[str, str]:
        """The tested databases, each with its column's heading: the tested group, such as DS2, or its own name."""
        groups = self.first.get("test_groups", {})
        headings = {database: groups.get(database, database) for database in schema.databases(self.first)}
        if len(set(headings.values())) < len(headings):
            return {database: database for database in headings}
        return headings

    @property
    def patients(self) -> int:
        return len(schema.patient_names(self.first))

    @property
    def effective_patients(self) -> dict[str, float | None]:
        """By ranked class, how many patients with equal shares of its beats would tell as much."""
        beats = self.entries[0].matrices[0].sum(axis=-1)[:, schema.ranked_indices(self.first)]
        sizes = map(metrics.plain, uncertainty.effective_patients(beats))
        return dict(zip(self.first["ranked"], sizes, strict=True))

    @property
    def influence(self) -> Influence | None:
        return self.entries[0].influence

    @cached_property
    def differences(self) -> list[Difference | None]:
        """Each entry minus the leader, which itself has None."""
        leader, *others = self.entries
        return [None, *(difference(entry, leader) for entry in others)]

    @property
    def tied(self) -> list[bool]:
        return [found is not None and found.tied for found in self.differences]

    @cached_property
    def real_time(self) -> "Board | None":
        entries = [entry for entry in self.entries if entry.whole_record is False]
        return Board(entries) if entries else None

    @property
    def majority(self) -> tuple[str, dict[str, float | None]]:
        """The commonest class of the test beats, and the metrics of always predicting it."""
        labels = self.first["labels"]
        present = np.array([self.first["per_class"][label]["beats"] for label in labels])
        full = np.zeros((len(labels) + 1,) * 2, dtype=int)
        full[:-1, present.argmax()] = present
        return labels[present.argmax()], metrics.overall(full, labels, self.first["ranked"])


def pairing_key(result: Result) -> tuple[Any, ...]:
    """Equal for results on the same beats of the same patients, which can be compared patient by patient."""
    patients = tuple((record, schema.patient_of(result, record)) for record in sorted(result["records"]))
    return result["digests"]["folds"], result["digests"]["data"], patients, tuple(result["labels"])


def board_key(result: Result) -> tuple[Any, ...]:
    """Results are ranked together only if this is equal. It sorts real data and unseen patients first."""
    protocol, _, options = result["protocol"].partition(":")
    return (
        result["synthetic"],
        _is_detected(result),
        result["protocol"] != "interpatient",
        bool(options),
        result["test_patients_seen"],
        result["dataset"],
        protocol,
        options,
        _signal_settings(result),
        *pairing_key(result),
    )


def boards(results: Iterable[StoredResult]) -> list[Board]:
    by_board = defaultdict(list)
    for result in schema.successful(results):
        by_board[board_key(result)].append(result)
    found = []
    for key in sorted(by_board):
        entries = _told_apart(_entries(by_board[key]))
        found.append(Board(sorted(entries, key=lambda entry: (-entry.score, entry.published, entry.name))))
    return found


def _is_detected(result: Result) -> bool:
    return result["detector"] != DEFAULTS["detector"]


def _has_protocol_file(result: Result) -> bool:
    return is_file_name(result["protocol"].partition(":")[0])


def _signal_settings(result: Result) -> str:
    """A named protocol's lead and rate are in its selector, unless a trained model brought its own."""
    settings = result["options"].get("protocol", {})
    keys = (*_NOISE_KEYS, *_INPUT_KEYS) if _has_protocol_file(result) else _NOISE_KEYS
    texts = {key: values.write(settings[key]) for key in keys if key in settings}
    return ", ".join(f"{key}={text.removesuffix('/').removesuffix('.0')}" for key, text in texts.items())


def _version(result: Result) -> str:
    """Results of the first release have only the digest of all their code, the harness included."""
    return result["digests"].get("method") or result["digests"].get("code", "")


def _entries(results: Sequence[Result]) -> list[Entry]:
    """Two copies of a run count once. Two runs of one seed with different outcomes are both shown."""
    by_method: dict[tuple[object, ...], list[dict[int, Result]]] = defaultdict(list)
    for result in results:
        method = (result.get("published", False), result["external"], _version(result), *(result[k] for k in METHOD))
        for seeds in by_method[method]:
            if _outcome(seeds.setdefault(result["seed"], result)) == _outcome(result):
                break
        else:
            by_method[method].append({result["seed"]: result})
    return [Entry([seeds[seed] for seed in sorted(seeds)]) for group in by_method.values() for seeds in group]


def _outcome(result: Result) -> object:
    return result["confusion"], result["missed"], result["extra"]


def _told_apart(entries: Sequence[Entry]) -> list[Entry]:
    """Entries that share a name get the first thing that differs between them: the method, its version, or the run."""
    namesakes = defaultdict(list)
    for entry in entries:
        namesakes[entry.name, entry.published].append(entry)
    found = []
    for group in namesakes.values():
        if len(group) == 1:
            found += group
            continue
        candidates = [
            [entry.method for entry in group],
            [f"version {_version(entry.first)[:6]}" for entry in group],
            [f"run {number}" for number in range(1, len(group) + 1)],
        ]
        qualifiers = next(texts for texts in candidates if len(set(texts)) == len(group))
        found += [replace(entry, qualifier=text) for entry, text in zip(group, qualifiers, strict=True)]
    return found
