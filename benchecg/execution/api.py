"""`benchecg.run`: the main job."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from benchecg.contract.types import Annotations, Record
from benchecg.execution.execute import execute
from benchecg.files import StrPath
from benchecg.messages.errors import InputError, unknown
from benchecg.planning.grid import Grid, read_suite
from benchecg.planning.planner import Planner
from benchecg.planning.registry import Registry
from benchecg.records import beats
from benchecg.records.loader import choose_lead, with_lead_first
from benchecg.results.frame import to_frame
from benchecg.results.schema import Result
from benchecg.workers.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

Selectors = str | Sequence[str]


def planner_for(settings: Settings, *, imports: bool = True) -> Planner:
    return Planner(Registry(settings.plugins, debug=settings.debug), settings.data_dir, imports)


def grids_for(suite: StrPath | None, **axes: Any) -> list[Grid]:
    """A suite's grids with the given axes in place of their own, or the one grid of those axes."""
    given = {axis: value for axis, value in axes.items() if value is not None}
    if suite is not None:
        return [Grid(**vars(grid) | given) for grid in read_suite(suite)]
    if not {"features", "clf"} <= given.keys():
        raise InputError("say what to run: --features and --clf, or --suite. `benchecg list` shows the choices")
    return [Grid(**given)]


def run_grids(grids: Iterable[Grid], settings: Settings) -> list[Result]:
    planner = planner_for(settings)
    return execute(planner.cells(grids), planner.registry, settings)


def run(
    features: Any = None,
    clf: Any = None,
    protocol: StrPath | Sequence[StrPath] | None = None,
    *,
    dataset: StrPath | Sequence[StrPath] | None = None,
    detector: Any = None,
    reduce: Selectors | None = None,
    resample: Selectors | None = None,
    lead: Selectors | None = None,
    seed: int | str | Sequence[int] | None = None,
    records: str | Sequence[str | int] | None = None,
    train: StrPath | Sequence[StrPath] | None = None,
    test: StrPath | Sequence[StrPath] | None = None,
    name: str | None = None,
    suite: StrPath | None = None,
    results: StrPath = "results",
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
    jobs: int | None = None,
    backend: str = "local",
    scheduler: str | None = None,
    timeout: float | None = None,
    force: bool = False,
    debug: bool = False,
) -> "pd.DataFrame":
    """Run every combination of the choices, store the results, and return one row for each.

    Arguments are the flags of `benchecg run`; the defaults are `interpatient` on `mitdb`. `features` and
    `detector` also take functions, and `clf` estimators. A cell that fails has `status` "failed" and an
    `error`; unusable input raises `InputError`.
    """
    grids = grids_for(
        suite, features=features, clf=clf, protocol=protocol, dataset=dataset, detector=detector, reduce=reduce,
        resample=resample, lead=lead, seed=seed, records=records, train=train, test=test, name=name,
    )  # fmt: skip
    settings = Settings(
        results=results, data_dir=data_dir, plugins=plugins, jobs=jobs, backend=backend, scheduler=scheduler,
        timeout=timeout, force=force, debug=debug,
    )  # fmt: skip
    return to_frame(run_grids(grids, settings))


def load_record(
    name: str, dataset: StrPath = "mitdb", *, lead: str | None = None, data_dir: StrPath | None = None
) -> tuple[Record, Annotations]:
    """One record as an extractor gets it, and its reference beats: for trying an idea by hand."""
    opened = Planner(Registry(), data_dir).dataset(str(dataset))
    if name not in opened.sources:
        raise unknown(f"record of {opened}", name, opened.sources)
    opened.content_digests([name])
    record, found = beats.load(opened.sources[name])
    first = choose_lead([lead] if lead else [opened.content.lead, "first"], record.leads, f"record {name}")
    return with_lead_first(record, first), Annotations(found.samples, found.symbols)
