"""Detectors on their own: how many beats each finds, invents, and how long it takes."""

from collections.abc import Sequence
from typing import Any

from benchecg.execution.api import planner_for
from benchecg.execution.features import Records, view_of
from benchecg.execution.reference import Names, select
from benchecg.extraction import Detect
from benchecg.files import StrPath
from benchecg.messages.errors import InputError
from benchecg.planning.grid import alternatives
from benchecg.planning.registry import REFERENCE
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.spec import Spec
from benchecg.scoring import metrics
from benchecg.workers.pool import open_pool
from benchecg.workers.settings import Settings


def score_detectors(
    detector: Any = None,
    *,
    dataset: StrPath = "mitdb",
    records: Names = None,
    lead: str | None = None,
    data_dir: StrPath | None = None,
    plugins: Sequence[StrPath] = (),
    jobs: int | None = None,
) -> list[dict[str, Any]]:
    """Sensitivity, precision and CPU seconds of each detector (by default, of all) over whole records.

    Beats match within 150 ms. Records without the dataset's usual lead are read on their first.
    """
    settings = Settings(data_dir=data_dir, plugins=plugins, jobs=jobs)
    planner = planner_for(settings)
    wanted = alternatives(
        "detector", detector or [name for name in planner.registry["detector"] if name != REFERENCE.name]
    )
    choices = [planner.registry.choose("detector", each) for each in wanted]
    for choice in choices:
        if choice.plugin is REFERENCE or choice.plugin.missing:
            raise InputError(choice.plugin.missing or "the reference positions are what detectors are scored against")
    opened = planner.dataset(str(dataset))
    leads = (lead,) if lead else (opened.content.lead, "first")
    benchmark = planner.benchmark(
        str(dataset), Protocol("detection", Spec(split="kfold", records=tuple(select(opened, records)), lead=leads))
    )
    found: list[dict[str, Any]] = []
    with open_pool(settings, planner.registry.sources) as pool:
        work = Records(pool)
        beats = work.beats(benchmark.records)
        views = [view_of(benchmark, member, own) for member, own in zip(benchmark.records, beats, strict=True)]
        detections = {choice: [Detect(*view, choice, 0) for view in views] for choice in choices}
        failed = work.compute(detections, "Detecting beats")
    for choice in choices:
        identity = {"detector": str(choice), "dataset": str(opened), "synthetic": opened.content.synthetic}
        if choice in failed:
            found.append(identity | {"status": "failed", "error": failed[choice].message})
            continue
        alignments, seconds = zip(*map(work.detected, detections[choice], beats), strict=True)
        counts = {
            member.name: {"beats": len(each.rows), "missed": int((each.rows < 0).sum()), "extra": len(each.extra)}
            for member, each in zip(benchmark.records, alignments, strict=True)
        }
        found.append(
            identity | {"status": "ok", **_totals(counts), "seconds": round(sum(seconds), 2), "records": counts}
        )
    return found


def _totals(counts: dict[str, dict[str, int]]) -> dict[str, Any]:
    total = {key: sum(record[key] for record in counts.values()) for key in ("beats", "missed", "extra")}
    hits = total["beats"] - total["missed"]
    return total | {
        "sensitivity": metrics.plain(metrics.ratio(hits, total["beats"])),
        "precision": metrics.plain(metrics.ratio(hits, hits + total["extra"])),
    }
