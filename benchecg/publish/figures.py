"""Figures that compare entries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchecg.publish import wording
from benchecg.publish.columns import pooled_databases
from benchecg.publish.drawing import BLUE, GREY, ORANGE, PAGE_INCHES, colour, drawn, label
from benchecg.publish.methods import best_of_each_family
from benchecg.results.entries import Board, Entry

ROW_INCHES = 0.22
ROW_CHARACTERS = 48
LABEL_GAP = 0.03  # of the score; names that are closer would overlap
UNSEEN_PROTOCOLS = ("interpatient", "interpatient-cv")
SEEN_PROTOCOLS = ("kfold", "intrapatient")
NOISES = {"bw": "Baseline wander", "ma": "Muscle noise", "em": "Electrode motion"}


def scores(board: Board, entries: Sequence[Entry]) -> Figure:
    """Each entry's score with its interval: pooled, and on each database if there are several."""
    databases = pooled_databases(board)

    def draw(figure: Figure) -> None:
        figure.set_size_inches(PAGE_INCHES, 1.15 + ROW_INCHES * len(entries))
        pooled, *others = figure.subplots(1, 1 + len(databases), sharex=True, sharey=True, squeeze=False)[0]
        pooled.set_title(f"{'Pooled' if databases else label(board.first['protocol'])}\n{board.patients} patients")
        for row, entry in enumerate(entries):
            _score_mark(pooled, row, entry.score, entry.interval, hollow=bool(entry.tuned))
        for axes, (database, title) in zip(others, databases.items(), strict=True):
            axes.set_title(f"{label(title, 16)}\n{entries[0].by_database[database].patients} patients")
            for row, entry in enumerate(entries):
                found = entry.by_database[database]
                _score_mark(axes, row, found.score, found.interval, hollow=bool(found.tuned))
        for axes in (pooled, *others):
            axes.grid(color="#ebebeb")
            axes.set_axisbelow(True)
            axes.tick_params(axis="y", length=0)
        _name_rows(pooled, entries)
        pooled.set_xlim(right=min(pooled.get_xlim()[1], 1.02))
        marks = "; hollow where the method was tuned on, or designed knowing, some of those records"
        is_marked = any(entry.tuned for entry in entries)
        figure.supxlabel("Score with its 95% interval" + (marks if is_marked else ""), fontsize=8)

    return drawn(draw, synthetic=board.first["synthetic"])


def _score_mark(axes: Axes, row: int, score: float | None, interval: Sequence[float] | None, *, hollow: bool) -> None:
    if interval:
        axes.hlines(row, interval[0], interval[1], color=BLUE, linewidth=1.5)
    if score is not None:
        axes.plot(score, row, "o", color=BLUE, markersize=5, markerfacecolor="white" if hollow else BLUE)


def _name_rows(axes: Axes, entries: Sequence[Entry]) -> None:
    names = []
    for entry in entries:
        mark = wording.twin_mark(entry, entries)
        names.append(label(entry.name, ROW_CHARACTERS - len(mark)) + mark)
    axes.set_yticks(range(len(entries)), names)
    axes.set_ylim(len(entries) - 0.4, -0.6)


@dataclass(frozen=True)
class Fall:
    """The same methods, scored on patients that they were trained on and on others."""

    seen: Board
    unseen: Board

    @property
    def seen_scores(self) -> dict[str, float]:
        return {entry.method: entry.score for entry in reversed(self.seen.entries)}

    @property
    def entries(self) -> list[Entry]:
        seen_scores = self.seen_scores
        return [entry for entry in self.unseen.entries if entry.method in seen_scores]


def find_fall(boards: Sequence[Board]) -> Fall | None:
    """The two tables of one dataset that have the most methods in common; real data goes first."""

    def under(protocols: Sequence[str]) -> list[Board]:
        return [board for name in protocols for board in boards if board.first["protocol"].partition(":")[0] == name]

    def task(board: Board) -> tuple[object, ...]:
        return board.first["dataset"], board.first["protocol"].partition(":")[2], board.first["ranked"], board.detected

    pairs = [Fall(seen, unseen) for unseen in under(UNSEEN_PROTOCOLS) for seen in under(SEEN_PROTOCOLS)]
    usable = [pair for pair in pairs if task(pair.seen) == task(pair.unseen) and pair.entries]
    return max(usable, key=lambda pair: (not pair.seen.first["synthetic"], len(pair.entries)), default=None)


def fall(pair: Fall, entries: Sequence[Entry]) -> Figure:
    """What each method loses from seen to unseen patients."""
    rows = range(len(entries))
    seen_scores = pair.seen_scores
    before = [seen_scores[entry.method] for entry in entries]
    after = [entry.score for entry in entries]
    commonest, always = pair.unseen.majority

    def draw(figure: Figure) -> None:
        figure.set_size_inches(PAGE_INCHES, 1 + ROW_INCHES * len(entries))
        axes = figure.subplots()
        axes.hlines(rows, after, before, color="#cccccc", linewidth=2)
        axes.plot(after, rows, "o", color=BLUE, label=f"unseen patients ({label(pair.unseen.first['protocol'])})")
        axes.plot(before, rows, "s", color=ORANGE, label=f"seen patients ({label(pair.seen.first['protocol'])})")
        axes.axvline(always["score"] or 0, color=GREY, linestyle=":", label=f"always {label(commonest)}")
        axes.set(xlabel="Score", xlim=(None, 1.015))
        _name_rows(axes, entries)
        figure.legend(loc="outside lower center", ncols=3)

    return drawn(draw, synthetic=pair.unseen.first["synthetic"])


def fall_by_family(boards: Sequence[Board], *, all_up_to: int) -> Figure | None:
    """The fall of every method if they are few, and otherwise of each family's best on unseen patients."""
    pair = find_fall(boards)
    if pair is None:
        return None
    entries = pair.entries
    return fall(pair, entries if len(entries) <= all_up_to else best_of_each_family(entries).entries)


def cost(board: Board) -> Figure | None:
    """Score against compute time. Entries that nothing cheaper beats are blue, and named where there is room."""
    timed = sorted((entry for entry in board.entries if entry.seconds is not None), key=lambda e: e.seconds or 0)

    def draw(figure: Figure) -> None:
        figure.set_size_inches(PAGE_INCHES, 3.5)
        axes = figure.subplots()
        unbeaten: list[tuple[float, float, str]] = []
        for entry in timed:
            seconds = max(entry.seconds or 0, 0.01)
            is_unbeaten = not unbeaten or entry.score > unbeaten[-1][1]
            axes.plot(seconds, entry.score, "o", color=BLUE if is_unbeaten else "#bbbbbb")
            if is_unbeaten:
                unbeaten.append((seconds, entry.score, label(entry.name)))
        last_named = float("inf")
        for seconds, score, name in reversed(unbeaten):
            if last_named - score >= LABEL_GAP:
                axes.annotate(name, (seconds, score), (-6, 1), textcoords="offset points", ha="right", fontsize=7)
                last_named = score
        axes.set(xscale="log", xlabel="CPU seconds", ylabel=f"Score on {label(board.first['protocol'])}")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.margins(0.15)

    return drawn(draw, synthetic=board.first["synthetic"]) if len(timed) > 1 else None


def noisy_boards(boards: Sequence[Board]) -> list[Board]:
    """The tables with added noise that share the folds of the first."""
    noisy = [board for board in boards if board.first["options"].get("protocol", {}).get("noise") in NOISES]
    return [board for board in noisy if board.first["digests"]["folds"] == noisy[0].first["digests"]["folds"]]


def noise(boards: Sequence[Board]) -> Figure | None:
    """Score against signal-to-noise ratio, for each kind of noise."""
    alike = noisy_boards(boards)
    lines: dict[str, dict[str, dict[float, float]]] = defaultdict(lambda: defaultdict(dict))
    for board in alike:
        settings = board.first["options"]["protocol"]
        for entry in board.entries:
            lines[settings["noise"]][entry.name][settings["snr"]] = entry.score
    names = sorted({name for methods in lines.values() for name in methods})

    def draw(figure: Figure) -> None:
        figure.set_size_inches(PAGE_INCHES, 2.8 + 0.08 * len(names))
        panels = figure.subplots(1, len(lines), sharey=True, squeeze=False)[0]
        for axes, kind in zip(panels, sorted(lines), strict=True):
            for name, points in lines[kind].items():
                ratios = sorted(points)
                axes.plot(ratios, [points[ratio] for ratio in ratios], "o-", color=colour(names.index(name)))
            ticks = sorted({ratio for points in lines[kind].values() for ratio in points})
            axes.set(title=NOISES[kind], xlabel="SNR (dB)", xticks=ticks)
        panels[0].set(ylabel="Score", ylim=(0, 1))
        handles = [Line2D([], [], marker="o", color=colour(index)) for index in range(len(names))]
        figure.legend(handles, [label(name) for name in names], loc="outside lower center", ncols=3)

    return drawn(draw, synthetic=alike[0].first["synthetic"]) if alike else None
