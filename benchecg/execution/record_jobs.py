"""Runs per-record jobs through the cache, and decides which cached outputs are still current.

Built-in code is identified by its key. An output of outside code is reused only if a worker would still read what
the worker that made it had read, and one record, computed again, comes out the same. One record is enough
for all those that were computed in one run.
"""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from benchecg.caching import cache, inputs
from benchecg.caching.digests import digest
from benchecg.extraction import Detect, Extract, Output, ReadBeats
from benchecg.messages.progress import say
from benchecg.workers.pool import Pool
from benchecg.workers.worker import Failure

Job = ReadBeats | Detect | Extract
Owner = TypeVar("Owner")


@dataclass(frozen=True)
class CompareInputs:
    """A task: would this worker read the same? Answers for each set of notes."""

    notes: list[inputs.Inputs]

    def detached(self) -> "CompareInputs":
        return self

    def __call__(self) -> list[bool]:
        return [inputs.unchanged(each) for each in self.notes]


@dataclass(eq=False)
class RecordJobs:
    """`entries` holds, by key, the output of every job that is known to be current."""

    pool: Pool
    entries: dict[str, cache.Entry] = field(default_factory=dict)
    _run_id: str = field(default_factory=lambda: uuid.uuid4().hex)

    def compute(self, wanted: Mapping[Owner, Sequence[Job]], description: str) -> dict[Owner, Failure]:
        """Fill `entries`, and return the owners that a job failed. A job is dropped once all its owners have."""
        jobs: dict[str, Job] = {}
        owners: dict[str, list[Owner]] = defaultdict(list)
        for owner, own_jobs in wanted.items():
            for job in own_jobs:
                jobs[job.key] = job
                owners[job.key].append(owner)
        if self.pool.reuses_cache:
            self._reuse([job for key, job in jobs.items() if key not in self.entries])
        failed: dict[Owner, Failure] = {}

        def work(job: Job) -> cache.Entry | None:
            if all(owner in failed for owner in owners[job.key]):
                return None
            outcome = self._run(job)
            if not isinstance(outcome, Failure):
                return outcome
            for owner in owners[job.key]:
                failed.setdefault(owner, Failure(f"{job.description}: {outcome.message}"))
            return None

        missing = [job for key, job in jobs.items() if key not in self.entries]
        for job, entry in self.pool.map(work, missing, description):
            if entry is not None:
                self.entries[job.key] = entry
        return failed

    def _run(self, job: Job) -> cache.Entry | Failure:
        output: Output | Failure = self.pool.run(job)
        if isinstance(output, Failure):
            return output
        if output.inputs is None:
            return cache.put(job.key, output.array, output.meta)
        conflicting = inputs.conflicting_files(output.inputs)
        if conflicting:
            return Failure(f"the worker read another version of {conflicting[0]} than the client has")
        inputs_key = digest(output.inputs)
        cache.put_json(inputs_key, output.inputs)
        return cache.put(job.key, output.array, output.meta | {"inputs": inputs_key, "run": self._run_id})

    def _reuse(self, jobs: Iterable[Job]) -> None:
        batches: dict[tuple[str, str], dict[Job, cache.Entry]] = defaultdict(dict)
        for job in jobs:
            entry = cache.get(job.key)
            if entry is None:
                continue
            if job.outside_code is None:
                self.entries[job.key] = entry
            elif "inputs" in entry.meta and not self.pool.in_process:  # only workers observe what is read
                batches[job.outside_code.key(seed=0), entry.meta["run"]][job] = entry
        for _, current in self.pool.map(self._still_current, list(batches.values()), "Checking cached work"):
            self.entries |= {job.key: entry for job, entry in current.items()}

    def _still_current(self, cached: Mapping[Job, cache.Entry]) -> dict[Job, cache.Entry]:
        """Those that can be trusted, of the entries that one outside plugin made in one run."""
        unchanged = self._unchanged_inputs({entry.meta["inputs"] for entry in cached.values()})
        current = {job: entry for job, entry in cached.items() if entry.meta["inputs"] in unchanged}
        if not current:
            return {}
        probe, before = next(iter(current.items()))
        again: Output | Failure = self.pool.run(probe)
        if isinstance(again, Failure):
            return {}
        if not _is_same(again, before):
            say(f"{probe.description} no longer gives what is cached; computing its records again")
            return {}
        return current

    def _unchanged_inputs(self, keys: set[str]) -> set[str]:
        stored = {key: cache.get_json(key) for key in keys}
        notes = {key: found for key, found in stored.items() if found is not None}
        verdicts: list[bool] | Failure = self.pool.run(CompareInputs(list(notes.values())))
        if isinstance(verdicts, Failure):
            return set()
        return {key for key, is_unchanged in zip(notes, verdicts, strict=True) if is_unchanged}


def _is_same(output: Output, entry: cache.Entry) -> bool:
    same_facts = all(entry.meta.get(key) == value for key, value in output.meta.items() if key != "seconds")
    return same_facts and digest(output.array) == entry.digest
