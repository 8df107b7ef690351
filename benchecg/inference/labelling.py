"""Finds and classifies the beats of one recording, by the calls that a run makes.

A long recording is taken half an hour at a time. That bounds the memory, and gives a method that compares beats with
the rest of their record the length that it was trained on.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from benchecg.contract.types import Array, Record
from benchecg.extraction import detect
from benchecg.inference import polarity, quality
from benchecg.inference.quality import Stretch
from benchecg.inference.splicing import Span, Splice, cuts_in_rhythm
from benchecg.messages.errors import InputError
from benchecg.model_files.trained_model import TrainedModel, feature_rows, predict
from benchecg.records.loader import at_rate, rescale
from benchecg.selection.plugins import Choice

MIN_SECONDS = 8.0
MIN_BEATS = 4
WHOLE_SECONDS = 3 * 3600
SEGMENT_SECONDS = 1800
CONTEXT_SECONDS = 60  # on either side of a segment
CUT_MARGIN_SECONDS = 0.2  # a beat this near an unreadable stretch is incomplete
SAME_BEAT_SECONDS = 0.15
_ONE_AT_A_TIME = threading.Lock()  # a classifier need not be safe in threads, and is run under global seeds


@dataclass(frozen=True)
class LabelledBeats:
    """`samples` are at the recording's own rate. `scores` are the classifier's, or ones and zeros if it has none."""

    samples: Array
    predicted: Array
    scores: Array
    has_scores: bool = True
    height_ratio: float | None = None

    def __getitem__(self, wanted: Array) -> "LabelledBeats":
        parts = (self.samples[wanted], self.predicted[wanted], self.scores[wanted])
        return LabelledBeats(*parts, has_scores=self.has_scores, height_ratio=self.height_ratio)


def segments(length: int, fs: float) -> list[Span]:
    count = 1 if length <= WHOLE_SECONDS * fs else round(length / fs / SEGMENT_SECONDS)
    edges = np.linspace(0, length, count + 1).astype(int).tolist()
    return list(pairwise(edges))


@dataclass(frozen=True)
class Labeller:
    """`record` has the model's leads in order. `known_as` is the record's name for the classifier."""

    model: TrainedModel
    detector: Choice
    record: Record
    unreadable: Sequence[Stretch]
    known_as: str
    sign: int = 1

    def label(self, segment: Span) -> LabelledBeats | None:
        """The beats of a segment and its context, or None if too little of it is readable."""
        fs, seed = self.record.fs, self.model.description.recipe.seed
        context = round(CONTEXT_SECONDS * fs)
        start, stop = max(segment[0] - context, 0), min(segment[1] + context, len(self.record))
        seen = self._as_in_training(start, stop)
        inside = [stretch[:2] for stretch in self.unreadable if stretch.stop > start and stretch.start < stop]
        bounds = rescale(np.array(inside, dtype=int).reshape(-1, 2) - start, fs, seen.fs).clip(0, len(seen))
        cuts = [(first, last) for first, last in bounds.tolist()]

        readable = Splice.without(cuts, len(seen))
        if readable.length < MIN_SECONDS * seen.fs:
            return None
        try:
            peaks = readable.to_original(detect(self.detector, readable.apply(seen), seed))
        except InputError as error:
            raise InputError(f"detector {self.detector}: {error}") from error
        peaks = peaks[readable.far_from_cuts(peaks, round(CUT_MARGIN_SECONDS * seen.fs), len(seen))]
        if len(peaks) < MIN_BEATS:
            return None

        in_rhythm = Splice.without(cuts_in_rhythm(cuts, peaks), len(seen))
        spliced_peaks = in_rhythm.to_spliced(peaks)
        rows = feature_rows(self.model.extractors, in_rhythm.apply(seen), spliced_peaks, seed)
        offset = round(start * seen.fs / fs)
        with _ONE_AT_A_TIME:
            prediction = predict(self.model.fitted, rows, offset + peaks, self.known_as)
        certain = np.eye(len(self.model.fitted.labels))[prediction.predicted]
        return LabelledBeats(
            samples=np.minimum(start + rescale(peaks, seen.fs, fs), len(self.record) - 1),
            predicted=prediction.predicted,
            scores=certain if prediction.scores is None else prediction.scores,
            has_scores=prediction.scores is not None,
            height_ratio=polarity.height_ratio(seen.lead(), peaks, seen.fs),
        )

    def _as_in_training(self, start: int, stop: int) -> Record:
        signals = {lead: quality.bridged(x[start:stop]) for lead, x in self.record.signals.items()}
        for x in signals.values():
            x *= self.sign
        record = Record(self.record.name, self.record.fs, signals)
        return at_rate(record, self.model.description.fs or record.fs)


def joined(parts: Sequence[tuple[Span, LabelledBeats]], fs: float, classes: int) -> LabelledBeats:
    """Each segment's own beats. One on a border, which both sides place a sample apart, counts once."""
    reach = SAME_BEAT_SECONDS * fs
    kept = [LabelledBeats(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros((0, classes)))]
    last = -math.inf
    for (start, stop), beats in parts:
        is_own = (beats.samples >= start - reach) & (beats.samples > last + reach) & (beats.samples < stop)
        kept.append(beats[is_own])
        last = kept[-1].samples[-1] if is_own.any() else last
    ratios = [beats.height_ratio for beats in kept if beats.height_ratio is not None]
    return LabelledBeats(
        samples=np.concatenate([beats.samples for beats in kept]),
        predicted=np.concatenate([beats.predicted for beats in kept]),
        scores=np.concatenate([beats.scores for beats in kept]),
        has_scores=all(beats.has_scores for beats in kept),
        height_ratio=float(np.median(ratios)) if ratios else None,
    )
