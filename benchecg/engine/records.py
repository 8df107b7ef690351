"""The per-record half of a run: beats, folds, peaks and features, each computed once and cached."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from benchecg.core import cache
from benchecg.core.digests import digest
from benchecg.core.errors import InputError
from benchecg.core.progress import say
from benchecg.data.beats import Beats, place
from benchecg.data.view import View, choose_lead, rescale
from benchecg.engine.plan import Arena, Cell
from benchecg.engine.pool import Pool
from benchecg.engine.worker import Failure
from benchecg.extraction import Detect, Extract, ReadBeats
from benchecg.protocol.folds import Folds, build
from benchecg.protocol.roster import Member
from benchecg.scoring.matching import Alignment, align

Job = ReadBeats | Detect | Extract
Owner = TypeVar("Owner")


@dataclass(frozen=True, eq=False)
class Prepared:
    """One record, ready for a cell: an entry per extractor, with a row for each of the alignment's peaks."""

    alignment: Alignment
    features: list[cache.Entry]
    detection_seconds: float


@dataclass(eq=False)
class Records:
    pool: Pool
    _done: dict[str, cache.Entry] = field(default_factory=dict)
    _aligned: dict[str, Alignment] = field(default_factory=dict)
    _said: set[str] = field(default_factory=set)

    def compute(self, wanted: Mapping[Owner, Sequence[Job]], description: str) -> dict[Owner, Failure]:
        """Fill the cache, and return the owners that a job failed. A job is dropped once all its owners have."""
        jobs, owners = {}, defaultdict(list)
        for owner, job in ((owner, job) for owner, found in wanted.items() for job in found):
            jobs[job.key] = job
            owners[job.key].append(owner)
        self._done |= {key: entry for key in jobs.keys() - self._done.keys() if (entry := cache.get(key))}
        failed: dict[Owner, Failure] = {}

        def work(job: Job) -> cache.Entry | None:
            if all(owner in failed for owner in owners[job.key]):
                return None
            output = self.pool.run(job)
            if not isinstance(output, Failure):
                return cache.put(job.key, *output)
            for owner in owners[job.key]:
                failed.setdefault(owner, Failure(f"{job.blame}: {output.message}"))
            return None

        missing = [job for key, job in jobs.items() if key not in self._done]
        self._done |= {job.key: entry for job, entry in self.pool.map(work, missing, description) if entry}
        return failed

    def beats(self, members: Sequence[Member]) -> list[Beats]:
        jobs = [ReadBeats(member.source, member.token) for member in members]
        if failed := self.compute({job: [job] for job in jobs}, "Reading records"):
            raise InputError("\n".join(failed[job].message for job in jobs if job in failed))
        found = [ReadBeats.beats(self._done[job.key]) for job in jobs]
        skipped = {name: why for member in members for name, why in member.dataset.content.skipped.items()}
        problems = [f"record {name} is left out: {why}" for name, why in skipped.items()]
        for problem in problems + [problem for beats in found for problem in beats.problems]:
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
            cell: {n: Detect(*view, cell.detector, cell.seed) for n, view in views[cell.arena].items() if cell.detector}
            for cell in cells
        }
        failed = self.compute({cell: list(jobs.values()) for cell, jobs in detections.items()}, "Detecting beats")
        extractions = {
            cell: {n: self._extractions(cell, *view, detections[cell].get(n)) for n, view in views[cell.arena].items()}
            for cell in cells
            if cell not in failed
        }
        wanted = {cell: [job for jobs in found.values() for job in jobs] for cell, found in extractions.items()}
        failed |= self.compute(wanted, "Extracting features")

        def gather(cell: Cell, number: int) -> Prepared:
            beats, detection = folds[cell.arena].beats[number], detections[cell].get(number)
            alignment, seconds = self.detected(detection, beats) if detection else (align(beats), 0.0)
            return Prepared(alignment, [self._done[job.key] for job in extractions[cell][number]], seconds)

        return {cell: failed.get(cell) or {n: gather(cell, n) for n in extractions[cell]} for cell in cells}

    def detected(self, job: Detect, beats: Beats) -> tuple[Alignment, float]:
        """A finished detection, matched with the reference, and the seconds that it took."""
        entry = self._done[job.key]
        if job.key not in self._aligned:
            self._aligned[job.key] = align(beats, rescale(entry.array, job.view.fs, beats.fs))
        return self._aligned[job.key], entry.meta["seconds"]

    def _extractions(self, cell: Cell, view: View, token: str, detection: Detect | None) -> list[Extract]:
        if detection is None:
            return [Extract(view, token, part, cell.seed) for part in cell.features]
        peaks = np.array(self._done[detection.key].array)
        return [Extract(view, detection.key, part, cell.seed, peaks) for part in cell.features if len(peaks)]


def view_of(arena: Arena, member: Member, beats: Beats) -> tuple[View, str]:
    """A member as the arena's plugins see it, and a token of that content."""
    spec, usual = arena.protocol.spec, member.dataset.content.lead
    # A second dataset may lack the lead that is named for the first, and then keeps its own.
    wanted = spec.lead if spec.lead and member.dataset is arena.dataset else (*spec.lead, usual)
    lead, fs = choose_lead(wanted, beats.leads, place(member.source)), spec.fs or beats.fs
    noise, noise_token = (member.side == "test" and arena.noise) or (None, None)
    snr = (noise and spec.snr) or 0.0
    return View(member.source, lead, fs, noise, snr), digest(member.token, lead, fs, noise_token, snr)


def _views(arena: Arena, folds: Folds) -> dict[int, tuple[View, str]]:
    used = np.unique(folds.table["record"]).tolist()
    return {number: view_of(arena, folds.members[number], folds.beats[number]) for number in used}
