"""Classifiers that come with no plugin: a class by import path, or an estimator object."""

import inspect
from functools import partial
from importlib import import_module
from typing import Any

from benchecg.caching.fingerprint import code_digest
from benchecg.messages.errors import InputError, describe, unknown
from benchecg.selection import values
from benchecg.selection.plugins import Option, Plugin
from benchecg.selection.selector import Selector


def from_path(path: str) -> Plugin:
    module_name, _, name = path.rpartition(".")
    try:
        module = import_module(module_name)
    except Exception as error:
        raise InputError(f"classifier {path}: cannot import {module_name} ({describe(error)})") from error
    if not hasattr(module, name):
        raise unknown(f"class in {module_name}", name, (n for n in dir(module) if n[0].isupper()))
    return from_class(getattr(module, name), path)


def from_class(kind: Any, name: str) -> Plugin:
    if not (isinstance(kind, type) and hasattr(kind, "fit") and hasattr(kind, "predict")):
        raise InputError(f"{name} is not a class with fit and predict")
    parameters = inspect.signature(kind).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    if any(p.kind is p.VAR_KEYWORD for p in parameters) and hasattr(kind, "get_params"):
        defaults = kind().get_params(deep=False) | defaults
    declared = {key: Option(default, Any) for key, default in {"seed": 0, **defaults}.items()}
    return Plugin("classifier", name, partial(_construct, kind, "seed" in defaults), declared=declared)


def from_object(estimator: Any) -> Plugin:
    """Named after its class and the parameters that it sets; a digest stands for those with no short form."""
    defaults = {p.name: p.default for p in inspect.signature(type(estimator)).parameters.values()}
    parameters = estimator.get_params(deep=False) if hasattr(estimator, "get_params") else vars(estimator)
    changed = {key: value for key, value in parameters.items() if repr(value) != repr(defaults.get(key))}
    simple = {k: values.write(v) for k, v in changed.items() if isinstance(v, str | int | float | None)}
    suffix = "" if len(simple) == len(changed) else f"-{code_digest(changed)[:6]}"
    return Plugin("classifier", str(Selector(type(estimator).__name__ + suffix, simple)), partial(_copy, estimator))


def _construct(kind: type, takes_seed: bool, /, *, seed: int, **options: Any) -> Any:
    return _prepared(kind(**options, **({"seed": seed} if takes_seed else {})), seed)


def _copy(estimator: Any, /, *, seed: int = 0) -> Any:
    from sklearn.base import clone

    return _prepared(clone(estimator, safe=False), seed)


def _prepared(estimator: Any, seed: int) -> Any:
    """Seed whatever was left unseeded."""
    from benchecg.model.encoded import EncodedLabels

    if hasattr(estimator, "get_params"):
        unset = (k for k, v in estimator.get_params().items() if k.split("__")[-1] == "random_state" and v is None)
        estimator.set_params(**dict.fromkeys(unset, seed))
    return EncodedLabels(estimator) if type(estimator).__module__.startswith("xgboost") else estimator
