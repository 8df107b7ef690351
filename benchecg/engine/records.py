"""The per-record half of a run: beats, folds, peaks and features, each computed once and cached."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from benchecg.core import cache
from benchecg.core.contract import Array
from benchecg.core.errors import InputError
from benchecg.core.fingerprint import digest
from benchecg.core.plugins import Choice
from benchecg.core.progress import say
from benchecg.data.beats import Beats
from benchecg.data.view import View, choose_lead, rescale
from benchecg.engine.plan import Arena, Cell
from benchecg.engine.pool import Pool
from benchecg.engine.worker import Failure
from benchecg.extraction import Detect, Extract, ReadBeats
from benchecg.protocol.folds import Folds, build
from benchecg.protocol.roster import Member
from benchecg.scoring.matching import Alignment, align

Job = ReadBeats | Detect | Extract
Outcome = cache.Entry | Failure


@dataclass(frozen=True, eq=False)
class Prepared:
    """One record, ready for a cell: an entry per extractor, with a row for each of the alignment's peaks."""

    alignment: Alignment
    features: list[cache.Entry]
    detection_seconds: float


@dataclass(eq=False)
class Records:
    pool: Pool
    _done: dict[str, Outcome] = field(default_factory=dict)
    _aligned: dict[str, Alignment] = field(default_factory=dict)
    _said: set[str] = field(default_factory=set)

    def compute(self, jobs: Iterable[Job], description: str) -> None:
        """Fill the cache. Once a plugin has failed in a dataset, its remaining records are not tried."""
        waiting = {job.key: job for job in jobs if job.key not in self._done}
        self._done |= {key: entry for key in waiting if (entry := cache.get(key))}
        failed: dict[object, Failure] = {}

        def work(job: Job) -> Outcome:
            choice = getattr(job, "extractor", None) or getattr(job, "detector", None)
            family = (str(choice), job.view.family) if isinstance(job, Detect | Extract) else job.key
            if family in failed:
                return failed[family]
            output = self.pool.run(job)
            if isinstance(output, Failure):
                return failed.setdefault(family, Failure(f"{job.blame}: {output.message}"))
            return cache.put(job.key, *output)

        missing = [job for key, job in waiting.items() if key not in self._done]
        self._done |= {job.key: outcome for job, outcome in self.pool.map(work, missing, description)}

    def beats(self, members: Sequence[Member]) -> list[Beats]:
        jobs = [ReadBeats(member.source, member.token) for member in members]
        self.compute(jobs, "Reading records")
        found = []
        for job in jobs:
            if isinstance(outcome := self._done[job.key], Failure):
                raise InputError(outcome.message)
            found.append(ReadBeats.beats(outcome))
        skipped = [
            f"record {name} is left out: {why}" for m in members for name, why in m.dataset.content.skipped.items()
        ]
        for problem in [*skipped, *(problem for beats in found for problem in beats.problems)]:
            if problem not in self._said:
                self._said.add(problem)
                say(f"warning: {problem}")
        return found

    def folds(self, arena: Arena) -> Folds:
        return build(arena.protocol, arena.members, self.beats(arena.members))

    def prepare(self, cells: Sequence[Cell], folds: dict[Arena, Folds]) -> dict[Cell, dict[int, Prepared] | Failure]:
        """For each cell, its records by their number in the folds."""
        views = {arena: _views(arena, found) for arena, found in folds.items()}
        detections = {
            cell: {n: Detect(*view, cell.detector, cell.seed) for n, view in views[cell.arena].items()}
            for cell in cells
            if cell.detector
        }
        self.compute((job for jobs in detections.values() for job in jobs.values()), "Detecting beats")
        extractions = {
            cell: {
                n: self._extractions(cell, *view, detections.get(cell, {}).get(n))
                for n, view in views[cell.arena].items()
            }
            for cell in cells
        }
        every = (job for found in extractions.values() for jobs in found.values() for job in jobs)
        self.compute(every, "Extracting features")
        return {cell: self._gather(folds[cell.arena], detections.get(cell, {}), extractions[cell]) for cell in cells}

    def detected(self, job: Detect, beats: Beats) -> tuple[Alignment, float] | Failure:
        """A finished detection, matched with the reference, and the seconds that it took."""
        if isinstance(outcome := self._done[job.key], Failure):
            return outcome
        if job.key not in self._aligned:
            self._aligned[job.key] = align(beats, rescale(outcome.array, job.view.fs, beats.fs))
        return self._aligned[job.key], outcome.meta["seconds"]

    def _extractions(self, cell: Cell, view: View, token: str, detection: Detect | None) -> list[Extract]:
        peaks: Array | None = None
        if detection:
            outcome = self._done[detection.key]
            if isinstance(outcome, Failure) or not len(peaks := np.array(outcome.array)):
                return []
            token = detection.key
        parts: Sequence[Choice] = cell.features
        return [Extract(view, token, part, cell.seed, peaks) for part in parts]

    def _gather(
        self, folds: Folds, detections: dict[int, Detect], extractions: dict[int, list[Extract]]
    ) -> dict[int, Prepared] | Failure:
        prepared = {}
        for number, jobs in extractions.items():
            beats = folds.beats[number]
            peaks = self.detected(detections[number], beats) if detections else (align(beats), 0.0)
            if isinstance(peaks, Failure):
                return peaks
            entries = []
            for job in jobs:
                if isinstance(outcome := self._done[job.key], Failure):
                    return outcome
                entries.append(outcome)
            prepared[number] = Prepared(peaks[0], entries, peaks[1])
        return prepared


def view_of(arena: Arena, member: Member, beats: Beats) -> tuple[View, str]:
    """A member as the arena's plugins see it, and a token of that content."""
    spec = arena.protocol.spec
    wanted = (member.dataset is arena.dataset and spec.lead) or [
        *(lead for lead in spec.lead if lead in (*beats.leads, "first", "second")), member.dataset.content.lead
    ]  # fmt: skip
    where = next((str(file) for file in member.source.files), f"record {member.name}")
    lead, fs = choose_lead(wanted, beats.leads, where), spec.fs or beats.fs
    noise, noise_token = (member.side == "test" and arena.noise) or (None, None)
    snr = (noise and spec.snr) or 0.0
    family = digest(str(member.dataset), wanted, spec.fs, noise_token, snr)
    return View(member.source, lead, fs, noise, snr, family), digest(member.token, lead, fs, noise_token, snr)


def _views(arena: Arena, folds: Folds) -> dict[int, tuple[View, str]]:
    used = np.unique(folds.table["record"]).tolist()
    return {number: view_of(arena, folds.members[number], folds.beats[number]) for number in used}
