"""Misclassified beats for the report, where a run's predictions and its data are at hand."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchecg import signal
from benchecg.contract.types import Array, Record
from benchecg.data.catalog import BUILT_IN, open_dataset
from benchecg.data.listed import PREFIX as PHYSIONET_PREFIX
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.records import beats
from benchecg.records.loader import choose_lead
from benchecg.results import store
from benchecg.results.schema import Result, database_of
from benchecg.selection.selector import Selector, parse

KINDS_SHOWN = 8
SECONDS_BEFORE, SECONDS_AFTER = 1.0, 0.5
WIDTH, HEIGHT, MARGIN = 150, 60, 3  # of a trace's box, in the units of its SVG


@dataclass(frozen=True)
class Mistake:
    """`trace` is the points of an SVG polyline."""

    record: str
    seconds: float
    truth: str
    predicted: str
    trace: str


@dataclass
class Gallery:
    """Reads built-in datasets and folders only, and never downloads: a result file must not make code run."""

    data_dir: StrPath | None = None
    folder: StrPath | None = None
    _records: dict[tuple[str, str], tuple[Record, str] | None] = field(default_factory=dict)

    def mistakes(self, path: Path, result: Result) -> list[Mistake]:
        """One beat for each of the commonest kinds of mistake."""
        try:
            predictions = store.read_predictions(path, result)
        except InputError:
            return []
        mistakes = []
        for row in _typical_mistakes(predictions.rows):
            name = str(predictions.records[row["record"]])
            if name not in result["records"]:
                continue
            dataset = database_of(result, name)
            loaded = self._cached_record(dataset, name.removeprefix(f"{dataset}/"))
            if loaded is None:
                continue
            record, usual_lead = loaded
            asked_leads = result["options"].get("protocol", {}).get("lead", ())
            lead = choose_lead([*asked_leads, usual_lead, "first"], record.leads, name)
            mistake = Mistake(
                record=name,
                seconds=row["sample"] / record.fs,
                truth=[*result["labels"], "no beat"][row["truth"]],
                predicted=[*result["labels"], "missed"][row["predicted"]],
                trace=_trace(record.lead(lead), int(row["sample"]), record.fs),
            )
            mistakes.append(mistake)
        return mistakes

    def _cached_record(self, dataset: str, name: str) -> tuple[Record, str] | None:
        if (dataset, name) not in self._records:
            try:
                self._records[dataset, name] = self._read_record(dataset, name)
            except InputError:  # the data is not at hand
                self._records[dataset, name] = None
        return self._records[dataset, name]

    def _read_record(self, dataset: str, name: str) -> tuple[Record, str] | None:
        """The record, and its dataset's usual lead."""
        selector = parse(dataset)
        if selector.name.startswith(PHYSIONET_PREFIX):
            return None  # even its list of records may have to be downloaded
        if self.folder is not None and selector.name not in BUILT_IN:
            selector = Selector(str(self.folder), selector.options)
        opened = open_dataset(str(selector), BUILT_IN, self.data_dir)
        if name not in opened.sources:
            return None
        record, _ = beats.load(opened.sources[name], hashed=False)
        return record, opened.content.lead


def _typical_mistakes(rows: Array) -> list[Array]:
    """For each of the commonest pairs of reference and prediction, the row mid-way through them."""
    wrong = rows[rows["truth"] != rows["predicted"]]
    pairs = wrong[["truth", "predicted"]]
    kinds, counts = np.unique(pairs, return_counts=True)
    commonest = kinds[np.argsort(-counts, kind="stable")[:KINDS_SHOWN]]
    by_kind = [wrong[pairs == kind] for kind in commonest]
    return [alike[len(alike) // 2] for alike in by_kind]


def _trace(lead: Array, sample: int, fs: float) -> str:
    window = signal.windows(lead, np.array([sample]), fs, before=SECONDS_BEFORE, after=SECONDS_AFTER)[0]
    points = np.interp(np.linspace(0, len(window) - 1, WIDTH), np.arange(len(window)), window)
    scaled = (points - points.min()) / (np.ptp(points) or 1)
    heights = HEIGHT - MARGIN - (HEIGHT - 2 * MARGIN) * scaled
    return " ".join(f"{x},{y:.0f}" for x, y in enumerate(heights))
