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
    from benchecg.exchange.annotation_files import score_annotations
    from benchecg.exchange.export import export_folds, export_predictions
    from benchecg.exchange.external import score_predictions
    from benchecg.execution.api import load_record, run
    from benchecg.execution.arrays import Arrays, load_arrays
    from benchecg.execution.detectors import score_detectors
    from benchecg.gate import check
    from benchecg.inference.model import Model, load_model
    from benchecg.inference.training import train
    from benchecg.messages.errors import InputError
    from benchecg.model.torch_classifier import TorchClassifier
    from benchecg.papers.assessment import reproduce
    from benchecg.publish.leaderboard import leaderboard
    from benchecg.publish.plot import plot
    from benchecg.publish.report import report
    from benchecg.results.frame import load_results
    from benchecg.scoring.ec57 import compare_annotations
else:
    _MODULE_OF = {
        "Annotations": "benchecg.contract.types",
        "Array": "benchecg.contract.types",
        "Arrays": "benchecg.execution.arrays",
        "Dataset": "benchecg.contract.types",
        "Features": "benchecg.contract.types",
        "InputError": "benchecg.messages.errors",
        "Model": "benchecg.inference.model",
        "Part": "benchecg.contract.types",
        "Record": "benchecg.contract.types",
        "Source": "benchecg.contract.types",
        "TorchClassifier": "benchecg.model.torch_classifier",
        "check": "benchecg.gate",
        "check_plugin": "benchecg.authoring.contract",
        "compare": "benchecg.comparison",
        "compare_annotations": "benchecg.scoring.ec57",
        "export_folds": "benchecg.exchange.export",
        "export_predictions": "benchecg.exchange.export",
        "hookimpl": "benchecg.contract.hooks",
        "kernel": "benchecg.caching.kernels",
        "leaderboard": "benchecg.publish.leaderboard",
        "load_arrays": "benchecg.execution.arrays",
        "load_model": "benchecg.inference.model",
        "load_record": "benchecg.execution.api",
        "load_results": "benchecg.results.frame",
        "needs": "benchecg.contract.hooks",
        "plot": "benchecg.publish.plot",
        "report": "benchecg.publish.report",
        "reproduce": "benchecg.papers.assessment",
        "run": "benchecg.execution.api",
        "score_annotations": "benchecg.exchange.annotation_files",
        "score_detectors": "benchecg.execution.detectors",
        "score_predictions": "benchecg.exchange.external",
        "train": "benchecg.inference.training",
        "tuned_on": "benchecg.contract.hooks",
    }

    def __getattr__(name: str) -> object:
        if name == "signal":
            return import_module("benchecg.signal")
        if name in _MODULE_OF:
            return getattr(import_module(_MODULE_OF[name]), name)
        raise AttributeError(f"module 'benchecg' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)


__all__ = [
    "Annotations",
    "Array",
    "Arrays",
    "Dataset",
    "Features",
    "InputError",
    "Model",
    "Part",
    "Record",
    "Source",
    "TorchClassifier",
    "check",
    "check_plugin",
    "compare",
    "compare_annotations",
    "export_folds",
    "export_predictions",
    "hookimpl",
    "kernel",
    "leaderboard",
    "load_arrays",
    "load_model",
    "load_record",
    "load_results",
    "needs",
    "plot",
    "report",
    "reproduce",
    "run",
    "score_annotations",
    "score_detectors",
    "score_predictions",
    "signal",
    "train",
    "tuned_on",
]
