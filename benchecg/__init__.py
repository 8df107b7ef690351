"""A plugin-based benchmarking harness for ECG heartbeat classification.

The names in `__all__` are the public API. They are imported on first use, so that `import benchecg` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from benchecg import signal
    from benchecg.analysis.comparison import compare
    from benchecg.analysis.detection import score_detectors
    from benchecg.analysis.export import export_folds, export_predictions
    from benchecg.analysis.external import score_annotations, score_predictions
    from benchecg.analysis.gate import check
    from benchecg.analysis.papers import reproduce
    from benchecg.authoring.contract import check_plugin
    from benchecg.core.contract import Annotations, Array, Dataset, Features, Part, Record, Source
    from benchecg.core.errors import InputError
    from benchecg.core.hooks import hookimpl, needs
    from benchecg.core.kernel import kernel
    from benchecg.engine.api import load_record, run
    from benchecg.publish.leaderboard import leaderboard
    from benchecg.publish.report import report
    from benchecg.results.frame import load_results
    from benchecg.scoring.ec57 import compare_annotations
else:
    _HOMES = {
        "analysis.comparison": ("compare",),
        "analysis.detection": ("score_detectors",),
        "analysis.export": ("export_folds", "export_predictions"),
        "analysis.external": ("score_annotations", "score_predictions"),
        "analysis.gate": ("check",),
        "analysis.papers": ("reproduce",),
        "authoring.contract": ("check_plugin",),
        "core.contract": ("Annotations", "Array", "Dataset", "Features", "Part", "Record", "Source"),
        "core.errors": ("InputError",),
        "core.hooks": ("hookimpl", "needs"),
        "core.kernel": ("kernel",),
        "engine.api": ("load_record", "run"),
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
    "score_detectors", "score_predictions", "signal",
]  # fmt: skip
