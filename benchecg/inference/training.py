"""`benchecg.train`: fit a method once, and keep it."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from benchecg.execution.api import planner_for
from benchecg.files import StrPath
from benchecg.files.writing import require_writable
from benchecg.inference import fitting, packing
from benchecg.inference.model import Model
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.model_files.archive import read_archive, require_replaceable
from benchecg.model_files.description import Description, Recipe, read_description
from benchecg.planning import model_loading
from benchecg.planning.cell import Cell
from benchecg.planning.grid import Grid, alternatives
from benchecg.planning.planner import Planner
from benchecg.workers.settings import Settings

_METHOD = {
    "features": "features",
    "clf": "classifier",
    "detector": "detector",
    "reduce": "reduce",
    "resample": "resample",
}


def train(
    features: Any = None,
    clf: Any = None,
    protocol: StrPath | None = None,
    *,
    dataset: StrPath | None = None,
    train: StrPath | Sequence[StrPath] | None = None,
    test: StrPath | Sequence[StrPath] | None = None,
    detector: Any = None,
    reduce: Any = None,
    resample: Any = None,
    lead: str | None = None,
    seed: int | None = None,
    records: str | Sequence[str | int] | None = None,
    output: StrPath | None = None,
    refit: StrPath | None = None,
    allow_code: bool = False,
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
    jobs: int | None = None,
    debug: bool = False,
) -> Model:
    """Fit extractors, steps and a classifier on annotated records, for use on recordings that have no labels.

    Args:
        features: Extractors, such as `"raw+rr"`, or a function.
        clf: A classifier's selector or import path, an estimator, or a torch module.
        protocol: Train on this protocol's training side. By default every beat of the data is used.
        dataset: A dataset's name or a folder; `mitdb` by default.
        train: The data to train on, such as `"mitdb/DS1,svdb"`, in place of the whole dataset.
        test: Data to measure Se and +P on, each by itself. The model keeps the figures, and quotes them.
        detector: What finds the beats, in training and in use. By default that of the default model.
            With `"reference"`, training takes the annotated positions.
        reduce: Fitted steps in place of the extractors' own.
        resample: A sampler for the training rows.
        lead: A lead's name, `"first"` or `"second"`.
        seed: The seed; 0 by default.
        records: Only these records.
        output: Where to write the model. `Model.save` does the same later.
        refit: A model file whose recipe gives every argument above that is left out, but for `output`.
        allow_code: Let that recipe name import paths and hold Python objects, which run as code.
        data_dir: A folder with one subfolder per dataset; `BENCHECG_DATA` by default.
        plugins: Python files of plugins.
        jobs: Worker processes; all cores by default.
        debug: Work in this process, and let errors through as they are.

    Returns:
        The trained model.

    Example:
        >>> model = benchecg.train("rr", "lda", dataset="synthetic:minutes=1:patients=4", output="rr.model", debug=True)
        >>> model.classes
        ('N', 'S', 'V', 'F')
    """
    settings = Settings(data_dir=data_dir, plugins=plugins, jobs=jobs, debug=debug)
    planner = planner_for(settings)
    given = {
        "features": features,
        "clf": clf,
        "protocol": protocol,
        "dataset": dataset,
        "train": train,
        "test": test,
        "detector": detector,
        "reduce": reduce,
        "resample": resample,
        "lead": lead,
        "seed": seed,
        "records": records,
    }
    given = {key: value for key, value in given.items() if value is not None}
    former = None
    if refit is not None:
        former, stored = _stored_recipe(refit, planner, skip=set(given), allow_code=allow_code)
        given = stored | given
    if not {"features", "clf"} <= given.keys():
        raise InputError("say what to train: --features and --clf, or --refit. `benchecg list` shows the choices")
    if "detector" not in given:
        given["detector"] = model_loading.default_detector(planner.registry)
    if output is not None:
        require_replaceable(Path(output))
        require_writable(Path(output).parent)

    test_data = _names("test", given.pop("test", None)) or []
    point, cell = _plan(given, planner)
    on_all_beats = "protocol" not in given
    for data in test_data:  # a misspelling shows before the fit
        planner.benchmark(point.dataset, fitting.all_beats([data]))
    work = fitting.fit(cell, settings, on_all_beats=on_all_beats)
    objects = {key: getattr(point, key) for key in _METHOD if not isinstance(getattr(point, key), str)}
    data_name = fitting.data_name(cell, on_all_beats=on_all_beats)
    archive = packing.pack(work, _recipe(given, point, cell, test_data), data_name, objects)
    name = str(output) if output is not None else f"model-{archive.digest[:6]}"
    trained = model_loading.from_archive(name, archive, planner.registry, allow_code=True)
    if former and former.digests != trained.description.digests:
        say(f"warning: the training data are not those that {refit} was trained on")
    if output is not None:  # the fit is kept, even if a measurement fails
        archive.write(Path(output))

    if test_data:
        if cell.detector is None:
            point = replace(point, detector=model_loading.default_detector(planner.registry))
        measurements = [fitting.measure(trained, data, point, planner, settings) for data in test_data]
        trained = trained.described_as(replace(trained.description, measurements=measurements))
        if output is not None:
            trained.archive.write(Path(output))
    return Model(trained, planner.registry, allow_code=True)


def _plan(given: dict[str, Any], planner: Planner) -> tuple[Grid, Cell]:
    points = Grid(**given).points()
    if len(points) > 1:
        raise InputError("train fits one method, and commas name several; compare them with `benchecg run`")
    point = points[0]
    if "protocol" not in given:
        protocol = fitting.all_beats(
            _names("train", point.train) or ["all"],
            only=tuple(_names("records", point.records) or ()),
            lead=(point.lead,) if point.lead else (),
        )
        point = replace(point, protocol=protocol)
    cell = planner.cell(point)
    if cell.trained:
        raise InputError(f"{point.clf} is fitted already; to fit its recipe again, pass --refit")
    return point, cell


def _recipe(given: dict[str, Any], point: Grid, cell: Cell, test_data: Sequence[str]) -> Recipe:
    """Selectors stay as they were written, since an option may name a file."""
    selectors: Any = cell.selectors
    method = {key: getattr(point, key) for key in _METHOD}
    return Recipe(
        **{key: value if isinstance(value, str) else selectors[_METHOD[key]] for key, value in method.items()},
        seed=cell.seed,
        dataset=_relative(str(point.dataset)),
        protocol=_relative(str(point.protocol)) if "protocol" in given else None,
        train=[_relative(name) for name in _names("train", point.train) or ()] or None,
        test=[_relative(name) for name in test_data] or None,
        records=_names("records", point.records),
        lead=point.lead,
    )


def _stored_recipe(
    model: StrPath, planner: Planner, *, skip: set[str], allow_code: bool
) -> tuple[Description, dict[str, Any]]:
    """The recipe's arguments but those in `skip`. The fitted state is not touched: it may be beyond use."""
    archive = read_archive(model_loading.locate(model, planner.registry)[1])
    description = read_description(archive)
    stored = {key: value for key, value in asdict(description.recipe).items() if value is not None and key not in skip}
    for key in _METHOD.keys() & stored.keys():
        stored[key] = model_loading.recipe_value(archive, description, key, allow_code=allow_code)
        if isinstance(stored[key], str):
            model_loading.refuse_import_paths(archive, stored[key], allow_code=allow_code)
    return description, stored


def _relative(selector: str) -> str:
    """A model is handed to others, so it holds no absolute path. A refit from the same folder still finds the data."""
    path = Path(selector)
    if not path.is_absolute() or path.anchor != Path.cwd().anchor:
        return selector
    return "./" + Path(os.path.relpath(path)).as_posix()


def _names(axis: str, wanted: Any) -> list[str] | None:
    return None if wanted in (None, [], ()) else [str(name) for name in alternatives(axis, wanted)]
