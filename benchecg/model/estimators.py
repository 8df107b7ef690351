"""Classifiers that come with no plugin: estimators and torch modules, as classes, objects or import paths."""

from functools import partial
from typing import Any, get_type_hints

from benchecg.contract.hooks import needs
from benchecg.messages.errors import InputError
from benchecg.model import objects
from benchecg.model.adapters import is_estimator
from benchecg.selection.plugins import CONTEXT, Option, Plugin

_needs_torch = needs("torch", install="benchecg[deep]")


def from_path(path: str) -> Plugin:
    found = objects.import_object("classifier", path)
    return from_class(found, path) if isinstance(found, type) else from_object(found, path)


def from_class(kind: Any, name: str) -> Plugin:
    """Its constructor's arguments are its options. A torch module has those of the training loop too."""
    if isinstance(kind, type) and is_estimator(kind):
        return Plugin("classifier", name, partial(objects.build, kind), declared=objects.class_options(kind))
    if not objects.is_torch_module(kind):
        raise InputError(f"{name} is not a class with fit and predict, or a torch module")
    return _from_module(kind, name)


def from_object(estimator: Any, name: str | None = None) -> Plugin:
    """Every fold starts from a copy of it. By default it is named after its classes and parameters."""
    if is_estimator(estimator):
        function = partial(objects.build, estimator)
        if objects.is_torch_module(getattr(estimator, "module", None)):
            function = _needs_torch(function)
        options = objects.object_options(estimator)
        return Plugin("classifier", name or objects.short_name(estimator), function, declared=options)
    if not objects.is_torch_module(estimator):
        raise InputError(f"{name or type(estimator).__name__} is not a class with fit and predict, or a torch module")
    return _from_module(estimator, name or objects.short_name(estimator))


def _from_module(module: Any, name: str) -> Plugin:
    from benchecg.model.torch_classifier import CLASS_COUNT_NAMES

    options = _training_options()
    arguments = objects.constructor_defaults(module) if isinstance(module, type) else {}
    for key, default in arguments.items():
        if key not in options and key not in CONTEXT["classifier"]:
            options[key] = Option(None if key in CLASS_COUNT_NAMES else default, Any)
    return Plugin("classifier", name, _needs_torch(partial(_train_module, module)), declared=options)


def _training_options() -> dict[str, Option]:
    from benchecg.model.torch_classifier import TorchClassifier

    defaults = objects.constructor_defaults(TorchClassifier)
    hints = get_type_hints(TorchClassifier) | {"optimizer": str, "loss": str}
    not_options = ("module", "module_options", "layout", "labels")
    options = {key: Option(default, hints[key]) for key, default in defaults.items() if key not in not_options}
    return options | {"seed": Option(0, int)}


def _train_module(module: Any, /, **options: Any) -> Any:
    """An option whose name the training loop and the module's constructor share goes to both."""
    from benchecg.model.torch_classifier import TorchClassifier

    training_options = _training_options()
    arguments = objects.constructor_defaults(module) if isinstance(module, type) else {}
    return TorchClassifier(
        module,
        module_options={key: value for key, value in options.items() if key in arguments},
        **{key: value for key, value in options.items() if key in training_options},
    )
