"""Scoring predictions that were made elsewhere under a protocol, and storing them as a result."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from benchecg.caching.digests import digest
from benchecg.caching.packages import harness_digest
from benchecg.exchange import columns
from benchecg.exchange.predictions import OutsidePredictions
from benchecg.execution import outcome
from benchecg.execution.reference import DataNames, Names, load_folds
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.messages.progress import say
from benchecg.planning.benchmark import Benchmark
from benchecg.protocol.folds import Folds
from benchecg.results import store, summary
from benchecg.results.schema import DEFAULTS, FORMAT, Identity, Result
from benchecg.workers.settings import Settings


def score_predictions(
    file: Any,
    protocol: StrPath,
    *,
    name: str | None = None,
    column: str | None = None,
    scores: Any = None,
    classes: Sequence[str] | None = None,
    dataset: StrPath = "mitdb",
    records: Names = None,
    train: DataNames = None,
    test: DataNames = None,
    results: StrPath = "results",
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
) -> Result:
    """Score predictions on a protocol's test beats, and store them as an external result.

    Beats that have no prediction count as missed. If the samples of a table are not all reference positions, they
    are matched within 150 ms, the rest count as extra, and the result is ranked with those that use a detector.

    Args:
        file: The predictions. Either a CSV file or a DataFrame with the columns `record` and `sample`, a column of
            labels, and optionally class scores (`score_N` or `p_N`, and so on). Or an array of labels, class numbers
            or class scores, with a row for each row of `load_arrays`' X or for each test row. Or a list with such
            an array for each split.
        protocol: A protocol's selector, or a TOML file.
        name: The entry's name. A result of this name is replaced. By default the name is the file's, made distinct.
        column: The table's column of predicted labels, where several could be.
        scores: Class scores beside predictions that are not in a file: a row for each, and a column per class.
        classes: The class of each column of scores, or of each class number, such as a model's `classes_`.
            By default, the protocol's classes in its order.
        dataset: A dataset's selector, or a folder.
        records: Only these records.
        train: The data that was trained on, in place of the protocol's.
        test: The data to test on, in place of the protocol's.
        results: The folder of result files.
        data_dir: A folder with one subfolder per dataset. By default, `BENCHECG_DATA`.
        plugins: Python files of plugins.

    Returns:
        The result, as it is stored. It has curves if there are class scores.

    Example:
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> tiny = "synthetic:minutes=1:patients=4"
        >>> data = benchecg.load_arrays("rr", "interpatient", dataset=tiny)
        >>> train, test = data.splits[0]
        >>> model = DecisionTreeClassifier(random_state=0).fit(data.X[train], data.y[train])
        >>> probabilities = model.predict_proba(data.X[test])
        >>> result = benchecg.score_predictions(probabilities, "interpatient", classes=model.classes_, dataset=tiny)
        >>> result["curves"]["N"]["roc_auc"] > 0.5
        True
    """
    if name is not None and not name.strip():
        raise InputError("the name is empty")
    path = Path(file) if isinstance(file, str | os.PathLike) else None
    settings = Settings(data_dir=data_dir, plugins=plugins)
    benchmark, folds = load_folds(protocol, dataset, records, settings, train=train, test=test)
    table = _columns(path or file, folds, scores=scores, classes=classes)
    predictions = OutsidePredictions(table, folds, set(benchmark.dataset.sources), column)
    rows, class_scores = predictions.line_up()

    run = digest(folds.digest, rows.tobytes(), *([] if class_scores is None else [class_scores]))
    source = digest(str(path.resolve()), column) if path else run  # tells a file from its namesakes; holds no path
    detector = DEFAULTS["detector"] if predictions.at_reference_positions else "external"

    def file_for(entry_name: str) -> Path:
        return Path(results, benchmark.file_name(_identity(benchmark, entry_name, detector)))

    if name is None:
        name = _free_name(_default_names(path, column), file_for, source=source, run=run)
    elif _holds_other_predictions(file_for(name), source=source, run=run):
        say(f"replacing the earlier result named {name}")
    options = {"protocol": folds.protocol.spec.settings, "source": source}
    result: Result = {  # the keys about plugins and signals are unknown
        **_identity(benchmark, name, detector),
        "status": "ok",
        "external": True,
        "offline": False,
        **summary.scored(folds, rows, class_scores),
        **outcome.provenance(folds, options, harness_digest(), run),  # type: ignore[typeddict-item]
    }
    return store.save(file_for(name), result, outcome.predictions(folds, rows, class_scores))


def _columns(predictions: Any, folds: Folds, *, scores: Any, classes: Sequence[str] | None) -> columns.Columns:
    if not isinstance(predictions, Path):
        from benchecg.exchange import arrays  # imports pandas

        return columns.from_frame(arrays.as_table(predictions, folds, scores=scores, classes=classes))
    if scores is not None or classes is not None:
        raise InputError("scores= and classes= go with arrays; a file holds its scores in columns such as score_N")
    return columns.from_file(predictions)


def _identity(benchmark: Benchmark, name: str, detector: str) -> Identity:
    return {
        "format": FORMAT,
        "dataset": benchmark.identity["dataset"],
        "protocol": benchmark.identity["protocol"],
        "features": "external",
        "classifier": name,
        "detector": detector,
        "reduce": DEFAULTS["reduce"],
        "resample": DEFAULTS["resample"],
        "seed": 0,
        "synthetic": benchmark.identity["synthetic"],
    }


def _default_names(path: Path | None, column: str | None) -> Iterator[str]:
    """For `b/predictions.csv`: predictions, b-predictions, b-predictions-2, and so on."""
    name = path.stem if path else "predictions"
    if column:
        name = f"{name}-{column}"
    yield name
    if path:
        name = f"{path.absolute().parent.name}-{name}"
        yield name
    for number in itertools.count(2):
        yield f"{name}-{number}"


def _free_name(names: Iterator[str], file_for: Callable[[str], Path], *, source: str, run: str) -> str:
    """The first of `names` under which no other predictions are stored."""
    name = preferred = next(names)
    while _holds_other_predictions(file_for(name), source=source, run=run):
        name = next(names)
    if name != preferred:
        say(f"other predictions are called {preferred} already, so these are {name}; --name sets a name")
    return name


def _holds_other_predictions(file: Path, *, source: str, run: str) -> bool:
    """A file that is scored again, after a change or not, replaces its own result."""
    if not file.exists():
        return False
    stored = store.read(file)
    return stored["status"] == "ok" and stored["options"].get("source") != source and stored["digests"]["run"] != run
