"""Detectors on their own: how many beats each finds, invents, and how long it takes."""

from collections.abc import Sequence
from typing import Any

from benchecg.analysis.reference import Names, select
from benchecg.core.errors import InputError
from benchecg.core.files import StrPath
from benchecg.engine.api import planner_for
from benchecg.engine.grid import alternatives
from benchecg.engine.pool import open_pool
from benchecg.engine.records import Records, view_of
from benchecg.engine.registry import REFERENCE
from benchecg.engine.settings import Settings
from benchecg.extraction import Detect
from benchecg.protocol.catalog import Protocol
from benchecg.protocol.spec import Spec
from benchecg.scoring import metrics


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
    arena = planner.arena(
        str(dataset), Protocol("detection", Spec(split="kfold", records=tuple(select(opened, records)), lead=leads))
    )
    found: list[dict[str, Any]] = []
    with open_pool(settings, planner.registry.sources) as pool:
        work = Records(pool)
        beats = work.beats(arena.members)
        views = [view_of(arena, member, own) for member, own in zip(arena.members, beats, strict=True)]
        detections = {choice: [Detect(*view, choice, 0) for view in views] for choice in choices}
        failed = work.compute(detections, "Detecting beats")
    for choice in choices:
        head = {"detector": str(choice), "dataset": str(opened), "synthetic": opened.content.synthetic}
        if choice in failed:
            found.append(head | {"status": "failed", "error": failed[choice].message})
            continue
        alignments, seconds = zip(*map(work.detected, detections[choice], beats), strict=True)
        counts = {
            member.name: {"beats": len(each.rows), "missed": int((each.rows < 0).sum()), "extra": len(each.extra)}
            for member, each in zip(arena.members, alignments, strict=True)
        }
        found.append(head | {"status": "ok", **_totals(counts), "seconds": round(sum(seconds), 2), "records": counts})
    return found


def _totals(counts: dict[str, dict[str, int]]) -> dict[str, Any]:
    total = {key: sum(record[key] for record in counts.values()) for key in ("beats", "missed", "extra")}
    hits = total["beats"] - total["missed"]
    return total | {
        "sensitivity": metrics.plain(metrics.ratio(hits, total["beats"])),
        "precision": metrics.plain(metrics.ratio(hits, hits + total["extra"])),
    }
