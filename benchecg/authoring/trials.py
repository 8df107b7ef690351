"""Small synthetic inputs, and one call of each kind of plugin on them."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchecg.contract.types import Array, Features, Part, Record
from benchecg.data.synthetic import synthetic
from benchecg.extraction import detect, extract, flattened
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.model import resampling, steps
from benchecg.model.pipeline import Pipeline
from benchecg.model.rows import Rows
from benchecg.planning.registry import REFERENCE
from benchecg.protocol.labels import SCHEMES
from benchecg.records import beats
from benchecg.selection.plugins import Choice
from benchecg.signal import windows

_SCHEME = SCHEMES["aami"]
_PATIENTS = 4  # that a classifier's rows are dealt to; the last is tested
_HALF_WINDOW_S = 0.1


@dataclass(frozen=True)
class Sample:
    """A record, its beats and their class numbers."""

    record: Record
    peaks: Array
    labels: Array

    @classmethod
    def at(cls, fs: float) -> "Sample":
        record, found = beats.load(synthetic(minutes=2, fs=fs).sources[0])
        return cls(record, found.samples, _SCHEME.encode(found.symbols))

    def flat(self) -> "Sample":
        signals = {lead: np.zeros(len(self.record)) for lead in self.record.leads}
        return replace(self, record=replace(self.record, signals=signals))

    def with_edge_beats(self) -> "Sample":
        return replace(self, peaks=np.r_[0, self.peaks[1:-1], len(self.record) - 1])

    def with_one_beat(self) -> "Sample":
        return replace(self, peaks=self.peaks[:1], labels=self.labels[:1])


@dataclass(frozen=True)
class Trial:
    """One call of a plugin, on a fresh copy of its inputs. It can be sent to a worker."""

    call: Callable[..., Array]
    choice: Choice
    inputs: tuple[Any, ...]

    def __call__(self) -> Array:
        return self.call(self.choice, *copy.deepcopy(self.inputs))

    def detached(self) -> "Trial":
        return self


def trial_of(choice: Choice, sample: Sample, extractors: Sequence[Choice], data_dir: StrPath | None) -> Trial:
    """`extractors` make the rows for a classifier or a resampler; without any, the rows are short waveforms."""
    kind = choice.plugin.kind
    if kind == "extractor":
        return Trial(_features, choice, (sample.record, sample.peaks))
    if kind == "detector":
        return Trial(_peaks, choice, (sample.record,))
    if kind == "dataset":
        return Trial(_dataset_figures, choice, (data_dir,))
    values, blocks = _feature_rows(sample, extractors)
    if kind == "resampler":
        return Trial(_resampled, choice, (values, sample.labels))
    return Trial(_predictions, choice, (values, sample.labels, sample.peaks, blocks))


def _feature_rows(sample: Sample, extractors: Sequence[Choice]) -> tuple[Array, list[steps.Block]]:
    record, peaks = sample.record, sample.peaks
    named = [(choice.plugin.name, extract(choice, record, peaks, seed=0)) for choice in extractors]
    if not named:
        waveforms = windows(record.lead(), peaks, record.fs, before=_HALF_WINDOW_S, after=_HALF_WINDOW_S)
        named = [("waveform", Features(waveforms, leads=1))]
    columns, blocks, start = [], [], 0
    for name, features in named:
        rows, meta = flattened(features, record.fs)
        part = Part(name, start, start + rows.shape[1], leads=features.leads, fs=record.fs, shape=tuple(meta["shape"]))
        blocks.append(steps.Block(part, steps.resolve(features.steps)))
        columns.append(rows)
        start = part.stop
    return np.hstack(columns), blocks


def _features(choice: Choice, record: Record, peaks: Array) -> Array:
    features = extract(choice, record, peaks, seed=0)
    steps.resolve(features.steps)
    return features.values


def _peaks(choice: Choice, record: Record) -> Array:
    return np.zeros(0) if choice.plugin.name == REFERENCE.name else detect(choice, record, seed=0)


def _resampled(choice: Choice, values: Array, labels: Array) -> Array:
    rows, new_labels, _ = resampling.apply(choice, values, labels, _SCHEME.labels, seed=0)
    return np.column_stack([rows, new_labels])


def _predictions(choice: Choice, values: Array, labels: Array, peaks: Array, blocks: list[steps.Block]) -> Array:
    numbers = np.arange(len(values)) * _PATIENTS // len(values)
    patients = np.array([f"patient{number}" for number in numbers])
    rows = Rows(values, records=patients, patients=patients, samples=peaks)
    training = slice(0, int((numbers < _PATIENTS - 1).sum()))
    pipeline = Pipeline(blocks, resampler=None, classifier=choice, labels=_SCHEME.labels, seed=0)
    return pipeline.fit(rows[training], labels[training]).predict(rows[training.stop :]).predicted


def _dataset_figures(choice: Choice, data_dir: StrPath | None) -> Array:
    """A few figures of the first two records."""
    dataset = choice(data_dir=data_dir)
    sources = list(dataset.sources)[:2]
    if dataset.prepare:
        dataset.prepare([source.name for source in sources])
    loaded = [beats.load(source) for source in sources]
    if not loaded or not all(len(found.samples) for _, found in loaded):
        raise InputError("it has no record, or one with no beat; annotate beats with WFDB symbols such as N and V")
    return np.array([[record.lead().std(), found.samples.mean()] for record, found in loaded])
