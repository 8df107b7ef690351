"""A trained model that is ready for use, and the way from a recording's beats to its predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchecg.contract.types import Array, Record
from benchecg.extraction import extract, flattened
from benchecg.messages.errors import InputError
from benchecg.model.fitted import FittedPipeline, FoldPrediction
from benchecg.model.rows import Rows
from benchecg.model_files.archive import DESCRIPTION, Archive
from benchecg.model_files.description import Description
from benchecg.selection.plugins import Choice


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """`name` is a shipped model's name or a file's path. `runs_code` says that it was opened from a pickle."""

    name: str
    archive: Archive
    description: Description
    extractors: tuple[Choice, ...]
    fitted: FittedPipeline
    runs_code: bool

    def described_as(self, description: Description) -> "TrainedModel":
        archive = Archive(self.archive.place, {**self.archive.entries, DESCRIPTION: description.to_bytes()})
        return replace(self, archive=archive, description=description)


def feature_rows(extractors: Sequence[Choice], record: Record, peaks: Array, seed: int) -> Array:
    """The extractors' rows side by side, as a run has them before the fitted steps."""
    parts = []
    for extractor in extractors:
        try:
            features = extract(extractor, record, peaks.copy(), seed)
        except InputError as error:
            raise InputError(f"extractor {extractor}: {error}") from error
        parts.append(flattened(features, record.fs)[0])
    return np.hstack(parts)


def predict(fitted: FittedPipeline, values: Array, peaks: Array, record_name: str) -> FoldPrediction:
    """Classify the rows of one record."""
    names = np.full(len(values), record_name)
    return fitted.predict(Rows(values, records=names, patients=names, samples=peaks))
