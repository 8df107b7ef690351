"""The classes whose objects a model file may hold as plain data.

Such an object is rebuilt from its attributes. A file can name no function and hold no class as a value, so all that
can run is the ordinary code of these classes, which the user installed.
"""

import inspect
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module

from benchecg.messages.errors import InputError

_SKLEARN_PACKAGES = (
    "_loss",
    "calibration",
    "cluster",
    "covariance",
    "cross_decomposition",
    "decomposition",
    "discriminant_analysis",
    "dummy",
    "ensemble",
    "feature_selection",
    "impute",
    "kernel_approximation",
    "linear_model",
    "metrics._dist_metrics",
    "mixture",
    "multiclass",
    "naive_bayes",
    "neighbors",
    "neural_network",
    "pipeline",
    "preprocessing",
    "random_projection",
    "svm",
    "tree",
)
_PACKAGES = (
    "benchecg.model",
    "benchecg.contract.types",
    "torch.nn.modules",
    *(f"sklearn.{name}" for name in _SKLEARN_PACKAGES),
)
_SINGLE_CLASSES = (
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMClassifier",
    "xgboost.core.Booster",
    "xgboost.sklearn.XGBClassifier",
    "xgboost.sklearn.XGBRFClassifier",
)
# Compiled classes that hold numbers only, and that cannot be made without calling them.
_CONSTRUCTED = ("sklearn.tree._tree.Tree", "sklearn._loss._loss.Cy")
_LIBRARIES_WITH_PLAIN_STATE = ("sklearn.", "torch.nn.", "benchecg.")


def may_be_called(kind: type) -> bool:
    """Whether an object of this class is made by calling the class, with numbers as arguments."""
    return f"{kind.__module__}.{kind.__qualname__}".startswith(_CONSTRUCTED)


@dataclass(frozen=True)
class AllowedClasses:
    """The libraries' classes, and those of the plugins that a model's recipe names.

    Attributes:
        built_in: The top-level modules of those plugins that ship with benchecg.
        outside: The top-level modules of the others, which the user installed or passed with `--plugin`.
    """

    built_in: tuple[str, ...] = ()
    outside: tuple[str, ...] = ()

    def allows(self, kind: type) -> bool:
        """Whether objects of this class can be stored as data."""
        try:
            return self.find(kind.__module__, kind.__qualname__) is kind
        except (InputError, ImportError, AttributeError):
            return False

    def find(self, module: str, name: str) -> type:
        """The named class. Nothing is imported unless its name is on the list."""
        path = f"{module}.{name}"
        parts = path.split(".")
        listed = path in _SINGLE_CLASSES or _is_within(module, (*_PACKAGES, *self.built_in, *self.outside))
        if not listed or any(part.startswith("__") or part == "tests" or not part.isidentifier() for part in parts):
            raise InputError(f"{path} is not among the classes that a model may hold as data")
        kind = getattr(sys.modules.get(module) or import_module(module), name)
        if not isinstance(kind, type) or kind.__module__ != module or issubclass(kind, type):
            raise InputError(f"{path} is not a class of that module")
        if _is_within(module, self.outside) and _restores_itself(kind):
            raise InputError(f"{path} has a __setstate__ of its own, which could run anything")
        return kind


def _is_within(module: str, packages: Iterable[str]) -> bool:
    return any(module == package or module.startswith(f"{package}.") for package in packages)


def _restores_itself(kind: type) -> bool:
    method = inspect.getattr_static(kind, "__setstate__", None)
    return method is not None and not getattr(method, "__module__", "").startswith(_LIBRARIES_WITH_PLAIN_STATE)
