"""A process that runs tasks one at a time, so that a crash or a hang can be laid at one task's door.

Tasks and replies are pickles on the process's standard input and output. It dies with its parent.
"""

import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from benchecg.messages.errors import describe
from benchecg.workers import plugin_files

# One thread for the numeric libraries: no oversubscription, and sums that do not depend on the job count.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS",
     "LOKY_MAX_CPU_COUNT"), "1",
)  # fmt: skip
# glibc then reuses one record's buffers for the next, and does not fault in fresh pages each time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20)}
_KEEP_MEMORY["NUMPY_MADVISE_HUGEPAGE"] = "0"  # clearing huge pages for short-lived arrays costs more than it saves
_START = "import signal as s; s.signal(s.SIGINT, s.SIG_IGN); from benchecg.workers.worker import serve; serve()"
# Linux ties the death signal to the thread that started a process, so one lasting thread starts them all.
_STARTER = ThreadPoolExecutor(1)


@dataclass(frozen=True)
class Failure:
    message: str


class Worker:
    """The parent's handle. The process starts on first use, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def call(self, payload: bytes, timeout: float | None) -> bytes:
        """Run a pickled (sources, pickled task), and return its pickled value or `Failure`."""
        if self._closed:
            return pickle.dumps(Failure("the run was stopped"))
        process = self._process = self._process or _STARTER.submit(_spawn).result()
        assert process.stdin and process.stdout
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            process.kill()

        timer = threading.Timer(timeout or 0, expire)
        if timeout:
            timer.start()
        try:
            pickle.dump(payload, process.stdin)
            process.stdin.flush()
            reply: bytes = pickle.load(process.stdout)
            timer.cancel()
            if expired.is_set():
                raise EOFError
            return reply
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            timer.cancel()
            code = self._reap(process)
        if expired.is_set():
            return pickle.dumps(Failure(f"timed out after {timeout:g} s"))
        cause = f"{signal.Signals(-code).name}" if code < 0 else f"exit status {code}"
        return pickle.dumps(Failure(f"the worker process died ({cause})"))

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            process.kill()
            self._reap(process)

    def _reap(self, process: "subprocess.Popen[bytes]") -> int:
        self._process = None
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        process.kill()
        for pipe in filter(None, (process.stdin, process.stdout)):
            with suppress(OSError, ValueError):
                pipe.close()
        return process.wait()


def _spawn() -> "subprocess.Popen[bytes]":
    path = os.pathsep.join(entry or os.curdir for entry in sys.path)
    environment = _KEEP_MEMORY | dict(os.environ) | _ONE_THREAD | {"PYTHONPATH": path}
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-P", "-c", _START], stdin=pipe, stdout=pipe, env=environment)


def serve() -> None:
    if sys.platform == "linux":  # reaches a task that never lets go of the GIL
        import ctypes

        ctypes.CDLL(None).prctl(1, int(signal.SIGKILL))  # PR_SET_PDEATHSIG
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what plugins print goes to standard error
    sys.stdout = sys.stderr
    gc.set_threshold(50_000)  # importing the numeric libraries would otherwise collect hundreds of times
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(_run(waiting.get()), replies)
        replies.flush()


def _run(payload: bytes) -> bytes:
    try:
        sources, task = pickle.loads(payload)
        plugin_files.install(sources)
        return pickle.dumps(pickle.loads(task)())
    except (Exception, SystemExit) as error:
        return pickle.dumps(Failure(describe(error)))
