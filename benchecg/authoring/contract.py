"""The plugin contract as checks, each of which says what to change."""

import copy
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from benchecg.contract.types import Array, Part, Record
from benchecg.data.locate import data_root
from benchecg.data.synthetic import synthetic
from benchecg.extraction import detect, extract
from benchecg.files import StrPath
from benchecg.messages.errors import InputError, describe, unknown
from benchecg.model.pipeline import Pipeline, Rows
from benchecg.model.steps import Block, resolve
from benchecg.planning.registry import REFERENCE, Registry
from benchecg.protocol.labels import SCHEMES
from benchecg.records import beats
from benchecg.selection.plugins import Choice
from benchecg.selection.selector import parse
from benchecg.signal import windows
from benchecg.workers.pool import open_pool
from benchecg.workers.settings import Settings
from benchecg.workers.worker import Failure

KINDS = ("extractor", "classifier", "detector", "dataset")


@dataclass(frozen=True)
class Outcome:
    """`problem` is None if the check passed."""

    kind: str
    check: str
    problem: str | None


@dataclass(frozen=True)
class _Trial:
    """One call of a plugin on one input. Its value is an array."""

    call: Callable[..., Array]
    inputs: tuple[Any, ...]

    def __call__(self) -> Array:
        return self.call(*copy.deepcopy(self.inputs))

    def detached(self) -> "_Trial":
        return self


def check_plugin(
    name: Any, *, kind: str | None = None, plugins: Sequence[StrPath] = (), data_dir: StrPath | None = None
) -> None:
    """Raise AssertionError, listing what to change, unless the plugin keeps the contract. Made for pytest.

    `name` is a selector, or a function or estimator together with its `kind`.
    """
    found = outcomes(name, kind, Settings(plugins=plugins, data_dir=data_dir, jobs=1))
    if problems := [f"{o.kind}, {o.check}: {o.problem}" for o in found if o.problem]:
        raise AssertionError("\n".join(problems))


def outcomes(name: Any, kind: str | None, settings: Settings) -> list[Outcome]:
    """Every check of every plugin of this name."""
    registry = Registry(settings.plugins)
    if kind is not None and kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    found = []
    with open_pool(settings, registry.sources) as pool:
        for each in [kind] if kind else _kinds(name, registry):
            choice = registry.choose(each, name)
            if choice.plugin.missing:
                raise InputError(choice.plugin.missing)
            for check, advice, holds in _checks(choice, settings, pool.run):
                try:
                    problem = None if holds() else advice
                except Exception as error:
                    problem = f"{describe(error)}; {advice}"
                found.append(Outcome(each, check, problem))
                if problem and check in ("ordinary input", "determinism"):
                    break  # the other checks would only repeat it
    return found


def _kinds(wanted: Any, registry: Registry) -> list[str]:
    if not isinstance(wanted, str):
        return ["classifier" if hasattr(wanted, "fit") else "extractor"]
    name = parse(wanted).name
    if kinds := [kind for kind in KINDS if name in registry[kind]]:
        return kinds
    if "." in name:  # an import path
        return ["classifier"]
    raise unknown("plugin", name, {plugin for kind in KINDS for plugin in registry[kind]})


def _checks(
    choice: Choice, settings: Settings, in_worker: Callable[[_Trial], Any]
) -> Iterator[tuple[str, str, Callable[[], bool]]]:
    kind = choice.plugin.kind
    record, peaks, labels = _sample(360)
    calls: dict[str, Callable[..., Array]] = {"extractor": _features, "detector": _peaks, "classifier": _answers}
    if kind == "dataset":
        usual = _Trial(partial(_dataset_content, choice, data_root(settings.data_dir)), ())
    else:
        usual = _Trial(partial(calls[kind], choice), _inputs(kind, record, peaks, labels))

    def runs(*sample: Any) -> bool:
        return _Trial(usual.call, _inputs(kind, *sample))() is not None

    def leaves_inputs() -> bool:
        inputs = copy.deepcopy(usual.inputs)
        before = pickle.dumps(inputs)
        usual.call(*inputs)
        return pickle.dumps(inputs) == before

    def same_in_worker() -> bool:
        if isinstance(value := in_worker(usual), Failure):
            raise InputError(value.message)
        return bool(value.shape == (here := usual()).shape and np.allclose(value, here, rtol=1e-3, atol=1e-5))

    yield "ordinary input", "this must work before anything else is checked", lambda: usual() is not None
    yield (
        "determinism",
        "two calls differ; take a `seed` option and draw all randomness from it",
        lambda: np.array_equal(usual(), usual()),
    )
    if kind != "dataset":
        flat = replace(record, signals={lead: np.zeros(len(record)) for lead in record.leads})
        edges = np.r_[0, peaks[1:-1], len(record) - 1]
        yield "inputs left unchanged", "it writes to its input; work on a copy", leaves_inputs
        yield ("flat signal", "guard divisions by a spread or height that can be 0", lambda: runs(flat, peaks, labels))
        yield (
            "another sampling rate",
            "give lengths in seconds and multiply by record.fs",
            lambda: runs(*_sample(128)),
        )
    if kind == "extractor":
        yield (
            "edge beats",
            "pad at the record's ends, as benchecg.signal.windows does",
            lambda: runs(record, edges, labels),
        )
        yield ("a single beat", "do not count on a beat having neighbours", lambda: runs(record, peaks[:1], labels))
    yield ("worker process", "keep no state outside the function, and nothing that cannot be pickled", same_in_worker)


def _sample(fs: float) -> tuple[Record, Array, Array]:
    record, found = beats.load(synthetic(minutes=2, fs=fs).sources[0])
    return record, found.samples, SCHEMES["aami"].encode(found.symbols)


def _inputs(kind: str, record: Record, peaks: Array, labels: Array) -> tuple[Any, ...]:
    if kind == "classifier":
        return windows(record.lead(), peaks, record.fs, before=0.1, after=0.1), labels
    return (record, peaks) if kind == "extractor" else (record,)


def _features(choice: Choice, record: Record, peaks: Array) -> Array:
    found = extract(choice, record, peaks, 0)
    resolve(found.steps)
    return found.values


def _peaks(choice: Choice, record: Record) -> Array:
    return np.zeros(0) if choice.plugin.name == REFERENCE.name else detect(choice, record, 0)


def _answers(choice: Choice, values: Array, labels: Array) -> Array:
    rows, half = Rows(values, np.full(len(values), "a"), np.full(len(values), "a")), len(values) // 2
    pipeline = Pipeline([Block(Part("raw", 0, values.shape[1], 1, 360), ())], None, choice, SCHEMES["aami"].labels, 0)
    return pipeline.searched(rows[:half], labels[:half], rows[half:], lambda a, b: float((a == b).mean())).predicted


def _dataset_content(choice: Choice, data_dir: StrPath | None) -> Array:
    """A few figures of the first two records."""
    dataset = choice(data_dir=data_dir)
    sources = list(dataset.sources)[:2]
    if dataset.prepare:
        dataset.prepare([source.name for source in sources])
    loaded = [beats.load(source) for source in sources]
    if not loaded or not all(len(found.samples) for _, found in loaded):
        raise InputError("it has no record, or one with no beat; annotate beats with WFDB symbols such as N and V")
    return np.array([[record.lead().std(), found.samples.mean()] for record, found in loaded])
