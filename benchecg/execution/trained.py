"""Scores a trained model on one fold, and says what it had seen of the test data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchecg.contract.types import Array
from benchecg.execution import fold
from benchecg.execution.features import RecordFeatures
from benchecg.execution.record_rows import RecordRows, gather
from benchecg.messages.progress import warn_all
from benchecg.model.fitted import FittedPipeline, FoldPrediction
from benchecg.model_files import exposure
from benchecg.model_files.trained_model import TrainedModel
from benchecg.protocol.folds import Folds
from benchecg.results.schema import Result
from benchecg.workers.pool import Pool
from benchecg.workers.worker import Failure


@dataclass(frozen=True)
class PredictTask:
    fitted: FittedPipeline
    test: Sequence[RecordRows]

    def detached(self) -> "PredictTask":
        return replace(self, test=[rows.in_memory() for rows in self.test])

    def __call__(self) -> FoldPrediction:
        return self.fitted.predict(gather(self.test))


def run_fold(
    pool: Pool, model: TrainedModel, folds: Folds, number: int, records: Mapping[int, RecordFeatures]
) -> tuple[Array, FoldPrediction] | Failure:
    """The fold's prediction table, and the model's output. The fold's training side is not used."""
    test, table = fold.testing_rows(folds, number, records)
    if not test:  # the detector found none of these beats: all are missed
        return table, FoldPrediction(np.zeros(0), None, {"fit": 0.0, "predict": 0.0})
    beats = {record.name: found for record, found in zip(folds.records, folds.beats, strict=True)}
    renamed = []
    for rows in test:
        known = exposure.same_recording(model.description, beats[rows.record])
        renamed.append(replace(rows, record=exposure.name_for_classifier(rows.record, known)))
    prediction = pool.run(PredictTask(model.fitted, renamed))
    if isinstance(prediction, Failure):
        return Failure(f"model {model.name}: {prediction.message}")
    table["predicted"][table["peak"] >= 0] = prediction.predicted
    return table, prediction


def disclose(result: Result, model: TrainedModel, folds: Folds) -> None:
    """Put what the model was trained on in the place of what the protocol would have trained it on."""
    description = model.description
    found = exposure.exposure(description, folds)
    result["test_patients_seen"] = found.patients_seen
    result["shared_patients"] = found.shared_patients
    result["tested_on_training_beats"] = found.tested_on_training_beats
    result["synthetic"] |= description.synthetic
    for counts in result["folds"]:
        counts["train"] = sum(description.training_beats.values())
    recipe = description.recipe
    result["options"]["steps"] = [recipe.reduce]
    result["options"]["model"] = {
        "digest": model.archive.digest,
        "training_data": description.training_data,
        **{key: getattr(recipe, key) for key in ("clf", "detector", "reduce", "resample")},
    }
    warn_all(
        f"record {record.name}: model {model.name} was trained on {len(description.leads)} leads, and this has fewer"
        for record, beats in zip(folds.records, folds.beats, strict=True)
        if record.name in result["records"] and len(beats.leads) < len(description.leads)
    )
