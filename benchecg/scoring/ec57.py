"""The beat-by-beat comparison of ANSI/AAMI EC57, with the results of WFDB's `bxb`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from benchecg.contract.types import Annotations, Array
from benchecg.protocol.labels import SCHEMES, Scheme
from benchecg.records.beats import in_order, spans, within
from benchecg.scoring import matching, metrics

LABELS = ("N", "S", "V", "F", "Q", "O")
N, S, V, F, Q, UNMATCHED, SHUTDOWN = range(7)
_SCHEME = Scheme({**SCHEMES["aami-ec57"].classes, "Q": "/fQ?"}, ())


def compare_annotations(
    reference: Annotations, test: Annotations, fs: float, *, start: float = 300.0, length: int | None = None
) -> dict[str, Any]:
    """Compare two annotators from `start` seconds up to sample `length`.

    `confusion` is in the order N S V F Q O, with the reference in its rows: row O counts extra detections
    and column O missed beats. Those that fall in a declared shutdown are counted apart, under `shutdown`.
    """
    reference, test = in_order(reference), in_order(test)
    tolerance, first, last = (matching.window(fs), round(start * fs), matching.NEVER if length is None else length)
    times, truth = _beats(reference)
    calls, called = _beats(test)
    times, truth = times[times >= first], truth[times >= first]
    skip = _first_test_beat(times, calls, first, tolerance)
    calls, called = calls[skip:], called[skip:]

    partner = matching.pair(times, calls, tolerance)
    found = np.r_[calls, matching.NEVER][partner]
    answer = np.where(within(times, _shutdowns(test, tolerance)), SHUTDOWN, UNMATCHED)
    answer[partner >= 0] = called[partner[partner >= 0]]
    counted = np.minimum(times, found) <= last
    extra = np.setdiff1d(np.arange(len(calls)), partner)
    extra = extra[~within(calls[extra], spans(reference, "[", "]")) & (calls[extra] <= last) & (calls[extra] >= first)]

    full = np.zeros((7, 7), dtype=int)
    np.add.at(full, (truth[counted], answer[counted]), 1)
    row = np.where(within(calls[extra], _shutdowns(reference, tolerance)), SHUTDOWN, UNMATCHED)
    np.add.at(full, (row, called[extra]), 1)
    return _report(full)


def summarise(records: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Gross figures pool the beats; average figures are means over the records that have one."""
    pooled = np.zeros((7, 7), dtype=int)
    for record in records.values():
        pooled[:6, :6] += record["confusion"]
        pooled[:5, SHUTDOWN] += record["shutdown"]["missed"]
        pooled[SHUTDOWN, :5] += record["shutdown"]["extra"]
    average = {
        name: metrics.plain(metrics.mean(np.array([record[name] for record in records.values()], dtype=float)))
        for name in statistics(pooled)
    }
    return {"labels": list(LABELS), "records": dict(records), "gross": _report(pooled), "average": average}


def statistics(full: Array) -> dict[str, float | None]:
    """Fusion and unclassifiable beats called V, and unclassifiable beats called S, are no false positives."""
    matched = full[:5, :5].sum()
    fractions = {
        "qrs_sensitivity": (matched, full[:5].sum()),
        "qrs_precision": (matched, full[:, :5].sum()),
        "v_sensitivity": (full[V, V], full[V].sum()),
        "v_precision": (full[V, V], full[:, V].sum() - full[F, V] - full[Q, V]),
        "s_sensitivity": (full[S, S], full[S].sum()),
        "s_precision": (full[S, S], full[:, S].sum() - full[Q, S]),
    }
    return {name: metrics.plain(metrics.ratio(*fraction)) for name, fraction in fractions.items()}


def _report(full: Array) -> dict[str, Any]:
    shutdown = {"missed": full[:5, SHUTDOWN].tolist(), "extra": full[SHUTDOWN, :5].tolist()}
    return {"confusion": full[:6, :6].tolist(), "shutdown": shutdown, **statistics(full)}


def _beats(annotations: Annotations) -> tuple[Array, Array]:
    classes = _SCHEME.encode(annotations.symbols)
    kept = (classes >= 0) & ~within(annotations.samples, spans(annotations, "[", "]"))
    return annotations.samples[kept], classes[kept]


def _first_test_beat(times: Array, calls: Array, first: int, tolerance: int) -> int:
    """The test beat just before the start if it is the best match, or the second if the first is a stray."""
    index = int(np.searchsorted(calls, first))
    if not len(times):
        return index
    before, at, after = np.r_[-matching.NEVER, calls, matching.NEVER, matching.NEVER][index : index + 3]
    if times[0] - before <= tolerance and times[0] - before < abs(times[0] - at):
        return index - 1
    return index + int(at - first <= tolerance and abs(times[0] - after) < abs(times[0] - at))


def _shutdowns(annotations: Annotations, tolerance: int) -> list[tuple[int, int]]:
    """Stretches declared unreadable by a `~` with bits 4 and 5 of its subtype set.

    If the next annotation is not a `~` that ends it, the stretch spans the gap between its neighbours.
    """
    noise = annotations.symbols == "~"
    opens = noise & (np.asarray(annotations.subtypes) & 0x30 == 0x30)
    times, beats = np.r_[annotations.samples, matching.NEVER], _beats(annotations)[0]
    found = []
    for index in np.flatnonzero(opens):
        if index + 1 == len(noise) or (noise[index + 1] and not opens[index + 1]):
            found.append((int(times[index]), int(times[index + 1])))
        else:
            found.append(
                (int(beats[beats <= times[index]].max(initial=0)) + tolerance, int(times[index + 1]) - tolerance)
            )
    return found
