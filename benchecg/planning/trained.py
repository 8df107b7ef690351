"""A trained model as a cell: it is scored on a protocol's test beats, and nothing is fitted.

Its classifier reads `trained:model=NAME`, and that selector plans the same cell again.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from benchecg.contract.hooks import tuned_on
from benchecg.messages.errors import InputError
from benchecg.model_files.trained_model import TrainedModel
from benchecg.planning.benchmark import Benchmark
from benchecg.planning.cell import Cell
from benchecg.planning.grid import Grid
from benchecg.planning.model_loading import open_model
from benchecg.planning.registry import REFERENCE
from benchecg.protocol.catalog import Protocol
from benchecg.selection.plugins import Choice, Plugin
from benchecg.selection.selector import parse

if TYPE_CHECKING:
    from benchecg.planning.planner import Planner

CLASSIFIER = "trained"


def is_wanted(point: Grid) -> bool:
    return point.model is not None or (isinstance(point.clf, str) and point.clf.startswith(f"{CLASSIFIER}:"))


def cell(planner: "Planner", point: Grid, *, benchmark: Benchmark | None = None) -> Cell:
    model = _model(planner, point)
    detector = planner.registry.choose("detector", point.detector, imports=planner.imports)
    return Cell(
        benchmark=_suited_to(model, benchmark or planner.benchmark_of(point)),
        features=model.extractors,
        classifier=_classifier(model),
        detector=None if detector.plugin is REFERENCE else detector,
        reduce=None,
        resampler=None,
        seed=model.description.recipe.seed,
        name=point.name,
        trained=model,
    )


def _model(planner: "Planner", point: Grid) -> TrainedModel:
    wanted, allow_code = point.model, point.allow_code
    fixed = {"--reduce": point.reduce not in (None, "default"), "--resample": point.resample not in (None, "none")}
    if wanted is None:
        options = parse(point.clf).options
        if "model" not in options or options.keys() - {"model", "allow_code"}:
            raise InputError(f"cannot read {point.clf}; name a trained model with --model")
        wanted = options["model"]
        allow_code |= options.get("allow_code") == "true" and planner.imports
    else:
        fixed |= {"--features": point.features is not None, "--clf": point.clf is not None}

    model: Any = getattr(wanted, "_trained", wanted)  # a benchecg.Model holds one
    if not isinstance(model, TrainedModel):
        model = open_model(wanted, planner.registry, allow_code=allow_code)
    fixed["--seed"] = str(point.seed) not in ("0", str(model.description.recipe.seed))
    fixed["--features"] = fixed.get("--features") or point.features not in (None, "+".join(map(str, model.extractors)))
    given = [flag for flag, is_given in fixed.items() if is_given]
    if given:
        raise InputError(f"model {model.name} is fitted already, and takes no {' or '.join(given)} of another kind")
    found: TrainedModel = model
    return found


def _classifier(model: TrainedModel) -> Choice:
    """Stands for the model in selectors and digests. It is never called."""
    marks = model.description.tuned_on

    @tuned_on(*marks.get("tuned", ()), knowing=marks.get("known", ()))
    def trained(*, model: str, allow_code: bool = False) -> None:
        """A model that `benchecg train` wrote."""

    is_built_in = not model.runs_code and model.description.built_in
    plugin = Plugin("classifier", CLASSIFIER, trained, code=(model.archive.digest,), built_in=is_built_in)
    return Choice(plugin, {"model": model.name, **({"allow_code": True} if model.runs_code else {})})


def _suited_to(model: TrainedModel, benchmark: Benchmark) -> Benchmark:
    """The same beats, at the model's rate and on its lead, unless the protocol names a lead."""
    protocol, description = benchmark.protocol, model.description
    spec = protocol.spec
    if list(spec.scheme.labels) != description.labels:
        raise InputError(
            f"model {model.name} has the classes {', '.join(description.labels)}, "
            f"and protocol {protocol} has {', '.join(spec.scheme.labels)}"
        )
    if spec.fs and description.fs and spec.fs != description.fs:
        raise InputError(
            f"model {model.name} works at {description.fs:g} Hz, and protocol {protocol} at {spec.fs:g} Hz; "
            f"add :fs={description.fs:g} to the protocol"
        )
    suited = replace(spec, fs=spec.fs or description.fs, lead=spec.lead or tuple(description.lead_choice))
    return replace(benchmark, protocol=Protocol(protocol.selector, suited))
