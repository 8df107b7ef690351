"""Runs tasks in parallel. joblib hands them out; each runs in a worker process, here or on a Dask cluster."""

import pickle
import queue
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from benchecg.messages.errors import InputError, describe
from benchecg.messages.progress import track
from benchecg.workers import plugin_files
from benchecg.workers.settings import Settings
from benchecg.workers.worker import Failure, Worker

T = TypeVar("T")


class Task(Protocol):
    def __call__(self) -> Any: ...

    def detached(self) -> "Task":
        """The task with its input in memory, for a machine that shares no folder with this one."""


@dataclass(frozen=True)
class Pool:
    """`run` blocks until a task is done and returns its value or a `Failure`; `slots` of them go at once."""

    run: Callable[[Task], Any]
    slots: int
    cores: int

    def map(self, function: Callable[[T], Any], items: Sequence[T], description: str) -> Iterator[tuple[T, Any]]:
        """Each item with what `function` made of it, as they finish."""
        if not items:
            return
        from joblib import Parallel, delayed

        parallel = Parallel(self.slots, backend="threading", batch_size=1, return_as="generator_unordered")
        done = parallel(delayed(lambda item: (item, function(item)))(item) for item in items)
        yield from track(done, description, len(items))


@contextmanager
def open_pool(settings: Settings, sources: plugin_files.Sources) -> Iterator[Pool]:
    import cloudpickle
    from joblib import cpu_count

    cores = cpu_count() if settings.jobs in (None, -1) else settings.jobs

    def through(call: Callable[[bytes], bytes], *, remote: bool) -> Callable[[Task], Any]:
        def run(task: Task) -> Any:
            try:
                packed = cloudpickle.dumps(task.detached() if remote else task)
            except InputError as error:
                return Failure(describe(error))
            except (pickle.PicklingError, TypeError) as error:
                return Failure(f"cannot be sent to a worker process ({describe(error)})")
            return pickle.loads(call(pickle.dumps((sources, packed))))

        return run

    with ExitStack() as stack:
        if settings.debug:
            yield Pool(_in_process, 1, 1)
        elif settings.backend == "dask":
            from benchecg.workers.cluster import connect

            call, slots = stack.enter_context(connect(settings.scheduler, cores, settings.timeout))
            yield Pool(through(call, remote=True), slots, 1)
        else:
            idle: queue.LifoQueue[Worker] = queue.LifoQueue()
            for worker in [Worker() for _ in range(cores)]:
                stack.callback(worker.close)
                idle.put(worker)

            def call_idle(payload: bytes) -> bytes:
                worker = idle.get()
                try:
                    return worker.call(payload, settings.timeout)
                finally:
                    idle.put(worker)

            yield Pool(through(call_idle, remote=False), cores, cores)


def _in_process(task: Task) -> Any:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), redirect_stdout(sys.stderr):
        return task()
