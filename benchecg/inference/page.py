"""The report of `annotate`: one HTML file that fetches nothing and holds no script."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from benchecg.contract.types import Array, Record
from benchecg.inference import drawings, wording
from benchecg.inference.annotated import AnnotatedRecording
from benchecg.inference.quality import runs

GENERATOR = "benchecg annotate"
STRIP_SECONDS = 6
ROW_SECONDS = 10  # of a recording that is shown whole
WHOLE_SECONDS = 61
STRIPS_A_CLASS = 8
STRIPS_A_CLASS_IN_A_FOLDER = 2
UNREADABLE_STRIPS = 2


@dataclass(frozen=True)
class Section:
    """One recording's part of the page. It holds no signal but the strips'."""

    found: AnnotatedRecording
    timeline: drawings.Timeline
    whole: list[drawings.Strip]
    galleries: dict[str, list[drawings.Strip]]


def section(found: AnnotatedRecording, record: Record, *, is_alone: bool) -> Section:
    def around(sample: int, caption: str) -> drawings.Strip:
        start = max(min(sample / found.fs - STRIP_SECONDS / 2, found.seconds - STRIP_SECONDS), 0)
        return drawings.strip(found, record, start, STRIP_SECONDS, f"{wording.clock(sample / found.fs)} {caption}")

    if found.seconds <= WHOLE_SECONDS:
        starts = range(0, round(found.seconds), ROW_SECONDS)
        rows = [drawings.strip(found, record, start, ROW_SECONDS, f"From {wording.clock(start)}") for start in starts]
        return Section(found, drawings.timeline(found), rows, {})

    galleries = {}
    for kind, (label, count) in enumerate(found.counts.items()):
        most = STRIPS_A_CLASS if is_alone and kind else STRIPS_A_CLASS_IN_A_FOLDER
        examples = _examples(found, kind, most)
        if examples:
            title = f"{label}: {len(examples)} of {count:,} beats"
            galleries[title] = [around(int(found.samples[beat]), caption) for beat, caption in examples.items()]
    longest = sorted(found.unreadable, key=lambda stretch: stretch.start - stretch.stop)[:UNREADABLE_STRIPS]
    if longest:
        title = f"Unreadable: the longest {len(longest)} of {len(found.unreadable):,} stretches"
        galleries[title] = [around(stretch.start, f"start of {stretch.reason}") for stretch in longest]
    flagged_first = sorted(galleries, key=lambda title: title.startswith(f"{found.model.labels[0]}: "))
    return Section(found, drawings.timeline(found), [], {title: galleries[title] for title in flagged_first})


def _examples(found: AnnotatedRecording, kind: int, most: int) -> dict[int, str]:
    """Beats with their captions: the longest run, and others spread evenly, whatever the model's confidence."""
    is_kind: Array = found.predicted == kind
    beats = np.flatnonzero(is_kind)
    label = found.model.labels[kind]
    chosen = {}
    in_a_row = runs(is_kind, 3) if kind else []
    if in_a_row:
        start, stop = max(in_a_row, key=lambda run: run[1] - run[0])
        chosen[start] = f"{label}, the longest run ({stop - start} beats)"
    count = min(most - len(chosen), len(beats))
    for beat in beats[((np.arange(count) + 0.5) * len(beats) / max(count, 1)).astype(int)].tolist():
        chosen.setdefault(beat, f"{label}, p = {found.probabilities[beat, kind]:.2f}")
    return dict(sorted(chosen.items()))


def render(sections: Sequence[Section], failures: Mapping[str, str]) -> str:
    """`failures` says why each of a folder's other recordings is missing."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("benchecg.inference"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    recordings = [each.found for each in sections]
    return environment.get_template("page.html").render(
        generator=GENERATOR,
        sections=sections,
        failures=failures,
        is_folder=len(sections) + len(failures) > 1,
        overview=wording.overview(recordings),
        models={found.model_name: found for found in recordings},
        wording=wording,
        drawings=drawings,
    )
