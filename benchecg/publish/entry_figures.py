"""Figures of one entry."""

import numpy as np
from matplotlib.figure import Figure

from benchecg.messages.errors import InputError
from benchecg.publish import wording
from benchecg.publish.drawing import COLUMN_INCHES, GREY, PAGE_INCHES, colour, drawn, label
from benchecg.results.entries import Board, Entry
from benchecg.results.legacy import trusted_curves
from benchecg.results.schema import by_patient, full_matrix, ranked_indices
from benchecg.scoring import metrics

NAMED_PATIENTS = 60  # more names than this do not fit under the bars
_MARKERS = "os^Dv<>"


def confusion(entry: Entry) -> Figure:
    """The first seed's counts, shaded by their share of the reference class."""
    result = entry.first
    counts = full_matrix(result)
    rows, columns = [*result["labels"], "extra"], [*result["labels"], "missed"]
    if not counts[-1].any() and not counts[:, -1].any():
        counts, rows, columns = counts[:-1, :-1], rows[:-1], columns[:-1]
    shares = np.nan_to_num(metrics.ratio(counts, counts.sum(axis=1, keepdims=True)))

    def draw(figure: Figure) -> None:
        side = max(COLUMN_INCHES, 0.55 * len(rows))
        figure.set_size_inches(side, side)
        axes = figure.subplots()
        axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=1)
        for (row, column), count in np.ndenumerate(counts):
            share = shares[row, column]
            text = f"{count:,}\n{share:.1%}" if count else "0"
            ink = "white" if share > 0.6 else "black"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink)
        centres = np.arange(len(rows)) + 0.5
        axes.set_xticks(centres, [label(name, 10) for name in columns])
        axes.set_yticks(centres, [label(name, 10) for name in rows])
        axes.set(xlabel="Predicted", ylabel="Reference", aspect="equal", ylim=(len(rows), 0))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        figure.suptitle(_title(entry, of_first_seed=True))

    return drawn(draw, synthetic=result["synthetic"])


def curves(entry: Entry) -> Figure:
    """The first seed's ROC and precision-recall curves, each class against the rest."""
    result = entry.first
    by_class = trusted_curves(result)
    if not by_class:
        raise InputError(f"{entry.name}: {wording.why_no_curves(result)}")

    def draw(figure: Figure) -> None:
        figure.set_size_inches(PAGE_INCHES, 3.3)
        roc, precision_recall = figure.subplots(1, 2)
        for name, curve in by_class.items():
            own_colour = colour(result["labels"].index(name))
            roc.plot(*curve["roc"], color=own_colour, label=f"{label(name)} {curve['roc_auc']:.3f}")
            area = f"{label(name)} {curve['average_precision']:.3f}"
            precision_recall.plot(*curve["precision_recall"], color=own_colour, label=area)
        roc.plot([0, 1], [0, 1], color=GREY, linestyle=":")
        roc.set(xlabel="False positive rate", ylabel="Sensitivity")
        precision_recall.set(xlabel="Sensitivity", ylabel="Precision")
        for axes, area_name in ((roc, "Area under the ROC curve"), (precision_recall, "Average precision")):
            axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
            placing = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": min(len(by_class), 4)}
            axes.legend(title=area_name, handlelength=1, handletextpad=0.4, columnspacing=1, **placing)
        figure.suptitle(_title(entry, of_first_seed=True))

    return drawn(draw, synthetic=result["synthetic"])


def patients(entry: Entry) -> Figure:
    """Each patient's score, worst first, and the F1 of each ranked class; both are means over seeds."""
    result = entry.first
    names = list(by_patient(result))
    ranked = ranked_indices(result)
    scores = metrics.mean(metrics.score(entry.matrices, ranked).T)
    f1 = metrics.mean(np.moveaxis(metrics.f1(entry.matrices), 0, -1))
    order = np.argsort(scores, kind="stable")
    places = np.arange(len(names))
    are_named = len(names) <= NAMED_PATIENTS
    marker_size = 4 if are_named else 2

    def draw(figure: Figure) -> None:
        figure.set_size_inches(PAGE_INCHES, 3)
        axes = figure.subplots()
        axes.bar(places, scores[order], color="#d9d9d9", label="patient's score")
        for index in ranked:
            marker = _MARKERS[index % len(_MARKERS)]
            name = f"F1 of {label(result['labels'][index])}"
            axes.plot(places, f1[order, index], marker, color=colour(index), markersize=marker_size, label=name)
        axes.axhline(entry.score, color="black", linewidth=0.8, linestyle="--", label=f"pooled {entry.score:.3f}")
        if are_named:
            axes.set_xticks(places, [label(names[index], 14) for index in order], rotation=90)
        else:
            axes.set_xticks([])
        axes.set(xlabel=f"{len(names)} patients, by score", ylabel="Score", xlim=(-1, len(names)), ylim=(-0.03, 1.03))
        figure.legend(loc="outside lower center", ncols=min(len(ranked) + 2, 5))
        figure.suptitle(_title(entry, of_first_seed=False))

    return drawn(draw, synthetic=result["synthetic"])


def _title(entry: Entry, *, of_first_seed: bool) -> str:
    seed = f", seed {entry.first['seed']}" if of_first_seed and len(entry.runs) > 1 else ""
    return f"{label(entry.name)}\n{label(wording.title(Board([entry])), 46)}{seed}"
