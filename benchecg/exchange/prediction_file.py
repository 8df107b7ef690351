"""Reads a CSV of predictions, naming the line and the cause of anything wrong with it."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from benchecg.files.table import Table, read_table
from benchecg.messages.errors import unknown
from benchecg.protocol.folds import Folds
from benchecg.records.beats import BEAT_SYMBOLS, OTHER_SYMBOLS

COLUMNS = {
    "record": ("recordname", "recordid", "rec"),
    "sample": ("samples", "samplenumber", "sampleindex"),
    "label": ("predicted", "prediction", "class", "symbol", "type"),
}
_WHOLE = re.compile(r"\+?([0-9]{1,15})(?:[.,]0{1,2}|\.0{4,})?")
_FLOAT = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+?[01]?[0-9]")


class Call(NamedTuple):
    """`label` is a class number, or −1 for a beat type that the protocol has no class for."""

    sample: int
    label: int


def read_calls(path: Path, folds: Folds, others: Collection[str]) -> dict[str, list[Call]]:
    """The calls of each of the folds' records. Rows of `others`, records that the protocol omits, are passed over."""
    table, scheme = read_table(path), folds.protocol.spec.scheme
    beats = {member.name: found for member, found in zip(folds.records, folds.beats, strict=True)}
    aliases = {name.rpartition("/")[2]: name for name in beats} | {name: name for name in beats}
    codes = dict.fromkeys(BEAT_SYMBOLS, -1) | {
        s: i for i, symbols in enumerate(scheme.classes.values()) for s in symbols
    }
    codes |= {label: number for number, label in enumerate(scheme.labels)}
    by_case = {label.lower(): number for number, label in enumerate(scheme.labels)}
    calls: dict[str, list[Call]] = defaultdict(list)
    lines: dict[tuple[str, int], int] = {}
    for row, (written, text, label) in table.named(COLUMNS):
        record = aliases.get(written) or aliases.get(written.removesuffix(".0"))
        if record is None:
            if written in others or not (lines or re.search(r"\d", written + text)):  # the latter is a row of units
                continue
            raise table.error(row, str(unknown("record", written, beats)))
        sample = _sample(table, row, text, beats[record].length)
        if label in OTHER_SYMBOLS and label not in codes:
            continue  # a rhythm mark or a comment, not a beat
        if label not in codes and label.lower() not in by_case:
            raise table.error(row, f"unknown label {label!r}; use {', '.join(scheme.labels)} or a WFDB beat symbol")
        if lines.setdefault((record, sample), row) != row:
            first = table.lines[lines[record, sample]]
            raise table.error(
                row,
                f"duplicate beat: record {record}, sample {sample} is also on line {first}"
                + _hint(calls[record], beats[record].fs),
            )
        calls[record].append(Call(sample, codes[label] if label in codes else by_case[label.lower()]))
    if not calls:
        raise table.error(len(table.rows) - 1, f"no predictions for the records of {folds.protocol}")
    for record, found in calls.items():
        if hint := _hint(found, beats[record].fs):
            raise table.error(
                lines[record, found[0].sample], f"record {record} has beats only a few samples apart{hint}"
            )
    return calls


def _sample(table: Table, row: int, text: str, length: int) -> int:
    if whole := _WHOLE.fullmatch(text) or re.fullmatch(r"([0-9]{4,15}|0)\.000", text):
        sample = int(whole[1])
    elif _FLOAT.fullmatch(text) and (value := float(text.replace(",", "."))).is_integer():
        sample = int(value)
    elif re.fullmatch(r"[0-9]*[.,:][0-9.,:eE+-]+", text):
        raise table.error(
            row, f"sample {text} is not a whole number; if these are seconds, multiply by the sampling rate"
        )
    else:
        raise table.error(row, f"sample {text!r} is not a sample number")
    if sample > length:
        raise table.error(row, f"sample {sample} is past the record's end, {length}")
    return sample


def _hint(calls: list[Call], fs: float) -> str:
    """No heart beats twenty times a second: such positions are seconds or beat numbers."""
    samples = [call.sample for call in calls]
    crowded = len(samples) > 1 and (max(samples) - min(samples)) / (len(samples) - 1) < 0.05 * fs
    return "; the column seems to hold seconds or beat numbers, where samples belong" if crowded else ""
