"""Figures of a set of boards, as SVG text. Each function returns None if the boards hold nothing for it."""

import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from benchecg.publish.tables import one_line
from benchecg.results.entries import Board

_STYLE: dict[Any, Any] = {
    "svg.hashsalt": "benchecg", "svg.fonttype": "none", "text.parse_math": False, "font.size": 9,
    "font.family": "sans-serif", "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False,
}  # fmt: skip
SEEN, UNSEEN, GREY = "#e69f00", "#0072b2", "#999999"
NOISES = {"bw": "Baseline wander", "ma": "Muscle noise", "em": "Electrode motion"}


def _svg(draw: Callable[[Any, Sequence[Board]], bool]) -> Callable[[Sequence[Board]], str | None]:
    """Draws one dataset only, the first, which is a real one if there is any."""

    @wraps(draw)
    def render(boards: Sequence[Board]) -> str | None:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        own = [b for b in boards if b.first["dataset"] == boards[0].first["dataset"] and not b.detected]
        with rc_context(_STYLE):
            figure = Figure(layout="constrained")
            if not own or not draw(figure, own):
                return None
            if own[0].first["synthetic"]:
                figure.suptitle("SYNTHETIC data")
            buffer = io.StringIO()
            figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
        return buffer.getvalue()

    return render


def _board(boards: Sequence[Board], protocol: str) -> Board | None:
    return next((board for board in boards if board.first["protocol"] == protocol), None)


def _label(name: str) -> str:
    return one_line(name if len(name) <= 48 else name[:47] + "…")


@_svg
def fall(figure: Any, boards: Sequence[Board]) -> bool:
    """What each method loses from seen to unseen patients."""
    unseen = _board(boards, "interpatient")
    seen = {e.name: e.score for name in ("kfold", "intrapatient") if (b := _board(boards, name)) for e in b.entries}
    entries = [entry for entry in unseen.entries if entry.name in seen][::-1] if unseen else []
    if not unseen or not entries:
        return False
    figure.set_size_inches(8, 1.2 + 0.19 * len(entries))
    axes, rows = figure.subplots(), range(len(entries))
    before, after = [seen[entry.name] for entry in entries], [entry.score for entry in entries]
    axes.hlines(rows, after, before, color="#cccccc", linewidth=2)
    axes.plot(before, rows, "o", color=SEEN, label="seen patients (intra-patient)")
    axes.plot(after, rows, "o", color=UNSEEN, label="unseen patients (inter-patient)")
    label, always = unseen.majority
    axes.axvline(always["score"], color=GREY, linestyle=":", label=f"always {_label(label)}")
    axes.set(xlabel="score", xlim=(None, 1.005), ylim=(-0.7, len(entries) - 0.3))
    axes.set_yticks(rows, [_label(entry.name) for entry in entries])
    figure.legend(loc="outside lower center", ncols=3)
    return True


@_svg
def cost(figure: Any, boards: Sequence[Board]) -> bool:
    """Score against compute time on the first board. Entries that nothing cheaper beats are named."""
    entries = sorted((e for e in boards[0].entries if e.seconds is not None), key=lambda entry: entry.seconds or 0)
    if not entries:
        return False
    figure.set_size_inches(8, 4)
    axes, best = figure.subplots(), -1.0
    for entry in entries:
        point = (max(entry.seconds or 0, 0.01), entry.score)
        axes.plot(*point, "o", color=UNSEEN if entry.score > best else GREY)
        if entry.score > best:
            axes.annotate(_label(entry.name), point, xytext=(5, 4), textcoords="offset points", fontsize=8)
            best = entry.score
    axes.set(xscale="log", xlabel="CPU seconds", ylabel=f"score, {_label(boards[0].first['protocol'])}")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.margins(0.15)
    return True


@_svg
def noise(figure: Any, boards: Sequence[Board]) -> bool:
    """Score against signal-to-noise ratio, for each kind of noise."""
    lines: dict[str, dict[str, dict[float, float]]] = defaultdict(lambda: defaultdict(dict))
    noisy = [board for board in boards if board.first["options"].get("protocol", {}).get("noise") in NOISES]
    for board in (b for b in noisy if b.first["digests"]["folds"] == noisy[0].first["digests"]["folds"]):
        settings = board.first["options"]["protocol"]
        for entry in board.entries:
            lines[settings["noise"]][entry.name][settings["snr"]] = entry.score
    if not lines:
        return False
    names = sorted({name for methods in lines.values() for name in methods})
    figure.set_size_inches(8, 3.2 + 0.1 * len(names))
    handles = {}
    for axes, kind in zip(figure.subplots(1, len(lines), sharey=True, squeeze=False)[0], sorted(lines), strict=True):
        for name, points in lines[kind].items():
            ratios, scores = zip(*sorted(points.items()), strict=True)
            (handles[name],) = axes.plot(ratios, scores, "o-", color=f"C{names.index(name)}")
        axes.set(title=NOISES[kind], xlabel="SNR (dB)", xticks=sorted({snr for p in lines[kind].values() for snr in p}))
    figure.axes[0].set(ylabel="score", ylim=(0, 1))
    figure.legend(
        [handles[name] for name in names], [_label(name) for name in names], loc="outside lower center", ncols=2
    )
    return True
