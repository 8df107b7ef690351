"""Misclassified beats for the report, where a run's predictions and its data are at hand."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchecg import signal
from benchecg.contract.types import Record
from benchecg.data.catalog import BUILT_IN, open_dataset
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.records import beats
from benchecg.records.loader import choose_lead
from benchecg.results import store
from benchecg.results.schema import Result
from benchecg.selection.selector import Selector, parse

BEATS = 8
POINTS = 150


@dataclass(frozen=True)
class Mistake:
    """`trace` is SVG polyline points in a box of 150 × 60, from 1 s before the beat to 0.5 s after."""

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
        """One beat, mid-way through its kind, for each of the commonest kinds of mistake."""
        try:
            found = store.read_predictions(path, result)
        except InputError:
            return []
        wrong = found.rows[found.rows["truth"] != found.rows["predicted"]]
        kinds, counts = np.unique(wrong[["truth", "predicted"]], return_counts=True)
        shown = []
        for kind in kinds[np.argsort(-counts, kind="stable")[:BEATS]]:
            alike = wrong[wrong[["truth", "predicted"]] == kind]
            row = alike[len(alike) // 2]
            name = str(found.records[row["record"]])
            if loaded := self._load(*(name.rsplit("/", 1) if "/" in name else (result["dataset"], name))):
                record, usual = loaded
                lead = choose_lead(
                    [*result["options"].get("protocol", {}).get("lead", ()), usual, "first"], record.leads, name
                )
                beat = signal.windows(record.lead(lead), np.array([row["sample"]]), record.fs, before=1, after=0.5)[0]
                beat = np.interp(np.linspace(0, len(beat) - 1, POINTS), np.arange(len(beat)), beat)
                heights = 57 - 54 * (beat - beat.min()) / (np.ptp(beat) or 1)
                truth, predicted = (
                    [*result["labels"], "no beat"][row["truth"]],
                    [*result["labels"], "missed"][row["predicted"]],
                )
                trace = " ".join(f"{x},{y:.0f}" for x, y in enumerate(heights))
                shown.append(Mistake(name, row["sample"] / record.fs, truth, predicted, trace))
        return shown

    def _load(self, dataset: str, name: str) -> tuple[Record, str] | None:
        if (dataset, name) not in self._records:
            self._records[dataset, name] = None
            try:
                selector = parse(dataset)
                if self.folder is not None and selector.name not in BUILT_IN:
                    selector = Selector(str(self.folder), selector.options)
                content = open_dataset(str(selector), BUILT_IN, self.data_dir).content
                for source in (source for source in content.sources if source.name == name):
                    self._records[dataset, name] = beats.load(source)[0], content.lead
            except InputError:
                pass  # the data is not at hand
        return self._records[dataset, name]
