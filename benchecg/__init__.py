"""A plugin-based benchmarking harness for ECG heartbeat classification.

The names in `__all__` are the public API. They are imported on first use, so that `import benchecg` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from benchecg import signal
    from benchecg.authoring.contract import check_plugin
    from benchecg.caching.kernels import kernel
    from benchecg.comparison import compare
    from benchecg.contract.hooks import hookimpl, needs, tuned_on
    from benchecg.contract.types import Annotations, Array, Dataset, Features, Part, Record, Source
    from benchecg.exchange.export import export_folds, export_predictions
    from benchecg.exchange.external import score_annotations, score_predictions
    from benchecg.execution.api import load_record, run
    from benchecg.execution.detectors import score_detectors
    from benchecg.gate import check
    from benchecg.messages.errors import InputError
    from benchecg.papers import reproduce
    from benchecg.publish.leaderboard import leaderboard
    from benchecg.publish.report import report
    from benchecg.results.frame import load_results
    from benchecg.scoring.ec57 import compare_annotations
else:
    _HOMES = {
        "comparison": ("compare",),
        "execution.detectors": ("score_detectors",),
        "exchange.export": ("export_folds", "export_predictions"),
        "exchange.external": ("score_annotations", "score_predictions"),
        "gate": ("check",),
        "papers": ("reproduce",),
        "authoring.contract": ("check_plugin",),
        "contract.types": ("Annotations", "Array", "Dataset", "Features", "Part", "Record", "Source"),
        "messages.errors": ("InputError",),
        "contract.hooks": ("hookimpl", "needs", "tuned_on"),
        "caching.kernels": ("kernel",),
        "execution.api": ("load_record", "run"),
        "publish.leaderboard": ("leaderboard",),
        "publish.report": ("report",),
        "results.frame": ("load_results",),
        "scoring.ec57": ("compare_annotations",),
    }

    def __getattr__(name: str) -> object:
        if name == "signal":
            return import_module("benchecg.signal")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"benchecg.{home}"), name)
        raise AttributeError(f"module 'benchecg' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)


__all__ = [
    "Annotations", "Array", "Dataset", "Features", "InputError", "Part", "Record", "Source", "check",
    "check_plugin", "compare", "compare_annotations", "export_folds", "export_predictions", "hookimpl", "kernel",
    "leaderboard", "load_record", "load_results", "needs", "report", "reproduce", "run", "score_annotations",
    "score_detectors", "score_predictions", "signal", "tuned_on",
]  # fmt: skip
