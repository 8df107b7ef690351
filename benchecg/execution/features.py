"""The per-record half of a run: beats, folds, peaks and features, each computed once and cached."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from benchecg.caching import cache
from benchecg.caching.digests import digest
from benchecg.extraction import Detect, Extract, ReadBeats
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.cell import Cell
from benchecg.protocol.folds import Folds, build
from benchecg.protocol.records import ProtocolRecord
from benchecg.records.beats import Beats, place
from benchecg.records.loader import RecordLoader, choose_lead, rescale
from benchecg.scoring.matching import Alignment, align
from benchecg.workers.pool import Pool
from benchecg.workers.worker import Failure

Job = ReadBeats | Detect | Extract
Owner = TypeVar("Owner")


@dataclass(frozen=True, eq=False)
class RecordFeatures:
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

    def beats(self, members: Sequence[ProtocolRecord]) -> list[Beats]:
        jobs = [ReadBeats(member.source, member.content_digest) for member in members]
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

    def folds(self, benchmark: Benchmark) -> Folds:
        return build(benchmark.protocol, benchmark.records, self.beats(benchmark.records))

    def prepare(
        self, cells: Sequence[Cell], folds: dict[Benchmark, Folds]
    ) -> dict[Cell, dict[int, RecordFeatures] | Failure]:
        """For each cell, its records by their number in the folds."""
        views = {benchmark: _views(benchmark, found) for benchmark, found in folds.items()}
        detections = {
            cell: {
                n: Detect(*view, cell.detector, cell.seed) for n, view in views[cell.benchmark].items() if cell.detector
            }
            for cell in cells
        }
        failed = self.compute({cell: list(jobs.values()) for cell, jobs in detections.items()}, "Detecting beats")
        extractions = {
            cell: {
                n: self._extractions(cell, *view, detections[cell].get(n)) for n, view in views[cell.benchmark].items()
            }
            for cell in cells
            if cell not in failed
        }
        wanted = {cell: [job for jobs in found.values() for job in jobs] for cell, found in extractions.items()}
        failed |= self.compute(wanted, "Extracting features")

        def gather(cell: Cell, number: int) -> RecordFeatures:
            beats, detection = folds[cell.benchmark].beats[number], detections[cell].get(number)
            alignment, seconds = self.detected(detection, beats) if detection else (align(beats), 0.0)
            return RecordFeatures(alignment, [self._done[job.key] for job in extractions[cell][number]], seconds)

        return {cell: failed.get(cell) or {n: gather(cell, n) for n in extractions[cell]} for cell in cells}

    def detected(self, job: Detect, beats: Beats) -> tuple[Alignment, float]:
        """A finished detection, matched with the reference, and the seconds that it took."""
        entry = self._done[job.key]
        if job.key not in self._aligned:
            self._aligned[job.key] = align(beats, rescale(entry.array, job.view.fs, beats.fs))
        return self._aligned[job.key], entry.meta["seconds"]

    def _extractions(
        self, cell: Cell, view: RecordLoader, content_digest: str, detection: Detect | None
    ) -> list[Extract]:
        if detection is None:
            return [Extract(view, content_digest, part, cell.seed) for part in cell.features]
        peaks = np.array(self._done[detection.key].array)
        return [Extract(view, detection.key, part, cell.seed, peaks) for part in cell.features if len(peaks)]


def view_of(benchmark: Benchmark, member: ProtocolRecord, beats: Beats) -> tuple[RecordLoader, str]:
    """A member as the benchmark's plugins see it, and a content_digest of that content."""
    spec, usual = benchmark.protocol.spec, member.dataset.content.lead
    # A second dataset may lack the lead that is named for the first, and then keeps its own.
    wanted = spec.lead if spec.lead and member.dataset is benchmark.dataset else (*spec.lead, usual)
    lead, fs = choose_lead(wanted, beats.leads, place(member.source)), spec.fs or beats.fs
    noise, noise_digest = (member.side == "test" and benchmark.noise) or (None, None)
    snr = (noise and spec.snr) or 0.0
    return RecordLoader(member.source, lead, fs, noise, snr), digest(member.content_digest, lead, fs, noise_digest, snr)


def _views(benchmark: Benchmark, folds: Folds) -> dict[int, tuple[RecordLoader, str]]:
    used = np.unique(folds.table["record"]).tolist()
    return {number: view_of(benchmark, folds.records[number], folds.beats[number]) for number in used}
