"""The worker process: it reads requests, runs their tasks, and dies with its parent."""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
from dataclasses import dataclass
from typing import IO

from benchecg.caching import inputs
from benchecg.caching.fingerprint import Fingerprint
from benchecg.caching.packages import harness_digest
from benchecg.messages.errors import InputError, describe
from benchecg.messages.progress import listening_to_stages
from benchecg.workers import plugin_files, working_directory
from benchecg.workers.worker import Failure

_PR_SET_PDEATHSIG = 1
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # importing the numeric libraries would otherwise collect hundreds of times
_approved: set[str] = set()  # digests of the fingerprints that this process has found to hold here


@dataclass(frozen=True)
class Request:
    """A pickled task, the plugin files that it needs, and the code that the client means it to run with."""

    task: bytes
    sources: plugin_files.Sources
    harness: str
    fingerprints: list[Fingerprint]


def serve() -> None:
    _die_with_parent()
    requests, replies = _take_over_standard_streams()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    harness_digest()  # of the code as it was when it was loaded
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    sending = threading.Lock()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(0)

    def send(message: str | bytes) -> None:
        with sending:
            pickle.dump(message, replies)
            replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    working_directory.make_importable()
    inputs.start_observing()
    with listening_to_stages(send):
        while True:
            send(_run(waiting.get()))


def _die_with_parent() -> None:
    """This reaches a task that never lets go of the GIL, too."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _take_over_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Returns the pipes to the parent. Plugins then read nothing, and print to standard error."""
    pipes = os.dup(0), os.dup(1)
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def let_go_of_pipes() -> None:
        """If a plugin's forked child held them, the parent would not notice this process's end."""
        for pipe in pipes:
            os.dup2(nothing, pipe)

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=let_go_of_pipes)
    return os.fdopen(pipes[0], "rb"), os.fdopen(pipes[1], "wb")


def _run(pickled: bytes) -> bytes:
    try:
        request: Request = pickle.loads(pickled)
        plugin_files.install(request.sources)
        with inputs.unobserved():
            _refuse_other_code(request)
        task = pickle.loads(request.task)
        return pickle.dumps(task())
    except (Exception, SystemExit) as error:
        return pickle.dumps(Failure(describe(error)))
    finally:
        sys.stderr.flush()


def _refuse_other_code(request: Request) -> None:
    differing = [] if request.harness == harness_digest() else ["benchecg or its numeric libraries"]
    for fingerprint in request.fingerprints:
        if fingerprint.digest not in _approved:
            differing += fingerprint.differences()
    if differing:
        raise InputError(
            f"the worker has another version of {', '.join(dict.fromkeys(differing))} than the client; install "
            "the same on both, or, if the code has just been changed, start again"
        )
    _approved.update(fingerprint.digest for fingerprint in request.fingerprints)
