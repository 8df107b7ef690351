"""From a recording without labels to its labelled beats: the choice of model and leads, and what to warn of."""

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace

import numpy as np

from benchecg.contract.types import Array, Record
from benchecg.execution.features import PLAUSIBLE_BEATS_A_MINUTE
from benchecg.inference import labelling, leads, polarity, quality
from benchecg.inference.annotated import AnnotatedRecording
from benchecg.inference.labelling import LabelledBeats, Labeller
from benchecg.inference.quality import Stretch
from benchecg.inference.threads import in_threads
from benchecg.messages.errors import InputError
from benchecg.messages.progress import track
from benchecg.model_files import exposure
from benchecg.model_files.trained_model import TrainedModel
from benchecg.records.beats import LEAD_DIGEST_SECONDS
from benchecg.selection.plugins import Choice

FEW_BEATS = 25
WARNED_SHARE = 0.02  # of a second lead that is unreadable while the first is not


@dataclass(frozen=True, kw_only=True)
class Annotator:
    """`model_for` gives the model for an input of so many leads, and `detector_for` that model's detector."""

    model_for: Callable[[int], TrainedModel]
    detector_for: Callable[[TrainedModel], Choice]
    lead: str | None = None
    invert: bool = False
    check_quality: bool = True

    def annotate(self, record: Record) -> AnnotatedRecording:
        from threadpoolctl import threadpool_limits

        if len(record) < labelling.MIN_SECONDS * record.fs:
            raise InputError(
                f"record {record.name} is too short: {len(record):,} samples at {record.fs:g} Hz are "
                f"{len(record) / record.fs:.1f} s, and at least {labelling.MIN_SECONDS:g} s are needed"
            )
        judged = leads.LeadQuality(record, is_checked=self.check_quality)
        order, warnings = leads.order_leads(judged, self.model_for(len(record.leads)).description, self.lead)
        model = self.model_for(leads.usable_count(judged, order))
        used = order[: len(model.description.leads)]
        detector = self.detector_for(model)
        is_built_in = all(choice.plugin.built_in for choice in (detector, *model.extractors))
        given = used if is_built_in else order  # outside code may read a lead that the probe did not show it to need
        labeller = Labeller(
            model=model,
            detector=detector,
            record=Record(record.name, record.fs, {lead: record.lead(lead) for lead in given}),
            unreadable=judged.unreadable(used[0]),
            known_as=_known_as(model, record, used[0]),
            sign=-1 if self.invert else 1,
        )
        with threadpool_limits(1), redirect_stdout(sys.stderr):  # as in a run's workers
            beats, unreadable = _label_segments(labeller, is_built_in=is_built_in)
        probabilities, score_warnings = _probabilities(beats)
        found = AnnotatedRecording(
            name=record.name,
            fs=record.fs,
            length=len(record),
            leads=used,
            samples=beats.samples,
            predicted=beats.predicted,
            probabilities=probabilities,
            unreadable=unreadable,
            model_name=model.name,
            model=model.description,
            detector=str(detector),
            warnings=[],
        )
        warnings += _lead_warnings(judged, used, model) + _beat_warnings(found, beats) + score_warnings
        return replace(found, warnings=warnings)


def _label_segments(labeller: Labeller, *, is_built_in: bool) -> tuple[LabelledBeats, list[Stretch]]:
    """Only built-in detectors and extractors are known to be safe in threads."""
    record = labeller.record
    segments = labelling.segments(len(record), record.fs)
    outcomes = in_threads(labeller.label, segments) if is_built_in else map(labeller.label, segments)
    if len(segments) > 1:
        outcomes = track(outcomes, f"Annotating {record.name}, by the half hour", len(segments))
    parts, unreadable = [], list(labeller.unreadable)
    for segment, beats in zip(segments, outcomes, strict=True):
        if beats is not None:
            parts.append((segment, beats))
            continue
        edges = [segment[0], *(edge for stretch in labeller.unreadable for edge in stretch[:2]), segment[1]]
        between = np.clip(edges, *segment).reshape(-1, 2).tolist()
        unreadable += [Stretch(start, stop, "too few beats") for start, stop in between if stop > start]
    beats = labelling.joined(parts, record.fs, classes=len(labeller.model.fitted.labels))
    unreadable = quality.merged(unreadable, record.fs, len(record))
    edges_before = np.searchsorted([edge for stretch in unreadable for edge in stretch[:2]], beats.samples, "right")
    return beats[edges_before % 2 == 0], unreadable


def _known_as(model: TrainedModel, record: Record, lead: str) -> str:
    start = record.lead(lead)[: round(2 * LEAD_DIGEST_SECONDS * record.fs)]
    known = exposure.record_with_lead(model.description, quality.bridged(start), record.fs)
    return exposure.name_for_classifier(record.name, known)


def _probabilities(beats: LabelledBeats) -> tuple[Array, list[str]]:
    scores = beats.scores
    if not beats.has_scores:
        return scores, ["the classifier gives no scores, so the p_ columns hold only ones and zeros"]
    if (scores >= 0).all() and np.allclose(scores.sum(axis=1), 1, atol=1e-3):
        return scores, []
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    warning = "the classifier gives margins or votes; the p_ columns are their softmax, and no true probabilities"
    return odds / odds.sum(axis=1, keepdims=True), [warning]


def _lead_warnings(judged: leads.LeadQuality, used: Sequence[str], model: TrainedModel) -> list[str]:
    warnings = []
    if len(used) < len(model.description.leads):
        warnings.append(
            f"the model was trained on {len(model.description.leads)} leads, and this recording has {len(used)}; "
            "its labels will be worse than measured"
        )
    for lead in used[1:]:
        if judged.share(lead) - judged.share(used[0]) > WARNED_SHARE:
            warnings.append(f"lead {lead} is {judged.share(lead):.0%} unreadable; the labels are less sure there")
    return warnings


def _beat_warnings(found: AnnotatedRecording, beats: LabelledBeats) -> list[str]:
    if not len(found.samples):
        return ["no beat could be read; check the lead, the sampling rate and the units"]
    warnings = []
    if len(found.samples) < FEW_BEATS:
        warnings.append(f"only {len(found.samples)} beats: too few to show the usual rhythm and shape with confidence")
    rate = found.heart_rate["mean"]
    if rate is not None and not PLAUSIBLE_BEATS_A_MINUTE[0] <= rate <= PLAUSIBLE_BEATS_A_MINUTE[1]:
        warnings.append(f"{rate:.0f} beats a minute is implausible; check the lead, the sampling rate and the units")
    upright_share, ratio = found.model.upright_share, beats.height_ratio
    if upright_share is not None and ratio is not None and polarity.looks_inverted(ratio, upright_share):
        warnings.append(
            "the QRS complexes point the other way than in most training records, and this model depends on "
            "polarity; if the electrodes were swapped, pass --invert"
        )
    return warnings
