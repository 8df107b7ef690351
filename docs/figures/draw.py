"""Draws the methods' pictures from MIT-BIH beats: `python docs/figures/draw.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import benchecg
from benchecg import Array, Record, signal
from benchecg_afd.decomposition import basis, decompose, instantaneous_frequency
from benchecg_baselines import raw
from benchecg_detl import detl, recognition
from benchecg_eemd import detect
from benchecg_eemd.decomposition import eemd
from benchecg_eemd.detector import envelope
from benchecg_relative.columns import columns
from benchecg_timescale import rr_scaled

EXAMPLES = {"N": "101", "L": "109", "R": "118", "V": "119", "/": "107"}


def example(symbol: str, name: str | None = None) -> tuple[Record, Array, int]:
    """A record, its peaks, and the number of one beat of this symbol."""
    record, beats = benchecg.load_record(name or EXAMPLES[symbol])
    return record, beats.samples, int(np.flatnonzero(beats.symbols == symbol)[20])


def draw_detl(figure: Figure) -> None:
    time = np.arange(-108, 144) / 360
    for (top, bottom), symbol in zip(figure.subplots(2, 5, sharex=True, sharey="row").T, EXAMPLES, strict=True):
        record, peaks, beat = example(symbol)
        top.plot(time, raw(record, peaks).values[beat], "k")
        bottom.plot(time, detl(record, peaks).values[beat])
        top.set_title(symbol.replace("/", "paced"))
    figure.axes[0].set_ylabel("beat e(t)")
    figure.axes[5].set(ylabel="dynamics", xlabel="seconds from R")


def draw_detl_estimator(figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    record, peaks, beat = example("V")
    ventricular = benchecg.load_record("119")[1].symbols == "V"
    asked = raw(record, peaks[ventricular][30:31], leads=2, zscore=False).values.reshape(2, -1) / np.float32(0.15)
    centres, responses = recognition.basis(asked, 33)
    for symbol in EXAMPLES:
        record, peaks, beat = example(symbol)
        state = raw(record, peaks, leads=2, zscore=False).values[beat].reshape(2, -1)
        left.plot(*state, label=symbol.replace("/", "paced"))
        weights = recognition.learn(state[None] / np.float32(0.15), 33, 20, 0.06, 0.6, 0.001)[0]
        errors = [np.zeros(2)]
        for t in range(asked.shape[1] - 1):
            errors.append(0.4 * errors[-1] + weights[:, centres[t]] @ responses[t] - (asked[:, t + 1] - asked[:, t]))
        right.plot(np.arange(-108, 144) / 360, 0.15 * np.abs(errors).sum(axis=1).cumsum())
    left.set(xlabel="MLII (mV)", ylabel="V1 (mV)", title="One training beat of each class")
    right.set(xlabel="seconds from R", ylabel="summed error (mV)", title="Their estimators, driven by another V beat")
    left.legend()


def draw_afd(figure: Figure) -> None:
    time, angles = np.arange(-100, 200) / 360, 2 * np.pi * np.arange(300) / 300
    for (top, bottom), symbol in zip(figure.subplots(2, 2, sharex=True).T, "NV", strict=True):
        record, peaks, beat = example(symbol)
        row = signal.windows(record.lead(), peaks[beat : beat + 1], 360, before=100 / 360, after=200 / 360)
        poles, coefficients = (found[0] for found in decompose(row, 10, np.linspace(0, 0.95, 20)))
        components = coefficients[:, None] * basis(poles, angles)
        top.plot(time, row[0], "k", time, 2 * components.sum(axis=0).real - coefficients[0].real, "C3--")
        top.set(title=f"{symbol} beat and its approximation", ylabel="mV")
        hertz = np.column_stack([instantaneous_frequency(poles, angle) for angle in angles])[1:] * 360 / 300
        power = np.log10(np.abs(components[1:]) ** 2)
        bottom.scatter(np.tile(time, 9), hertz.ravel(), c=power.ravel(), s=2, cmap="Blues", vmin=-7)
        bottom.set(xlabel="seconds from R", ylabel="Hz; darker is stronger")


def draw_rr_scaled(figure: Figure) -> None:
    panels = figure.subplots(1, 2, sharey=True)
    for symbol in "NAV":
        record, peaks, beat = example(symbol, "223")
        for axes, scaled in zip(panels, (False, True), strict=True):
            axes.plot(np.arange(-100, 156) / 360, rr_scaled(record, peaks, scaled=scaled).values[beat], label=symbol)
            axes.set(title="scaled" if scaled else "z-scored", xlabel="seconds from R")
    panels[0].legend()


def draw_eemd(figure: Figure) -> None:
    record, _ = benchecg.load_record("208")
    shown = slice(36_000, 38_160)
    filtered = signal.bandpass(record.lead(), 360, 0.5, 35, order=5)
    modes = eemd(filtered, noise=0.005)
    peaks = detect(record)
    time = np.arange(len(record)) / 360
    traces = {
        "filtered": filtered,
        "IMF 1": modes[0],
        "IMF 2": modes[1],
        "IMF 3": modes[2],
        "envelope": envelope(modes, 360),
    }
    peaks = peaks[(peaks >= shown.start) & (peaks < shown.stop)]
    for axes, (name, trace) in zip(figure.subplots(5, sharex=True), traces.items(), strict=True):
        axes.plot(time[shown], trace[shown], linewidth=0.8)
        axes.set(ylabel=name, yticks=[])
        if not name.startswith("IMF"):
            axes.plot(time[peaks], trace[peaks], "C3.")
    figure.axes[-1].set_xlabel("seconds")


def draw_patient_relative(figure: Figure) -> None:
    stretches = {"209": (700, 900), "201": (1480, 1700)}
    for axes, (name, (start, stop)) in zip(figure.subplots(2), stretches.items(), strict=True):
        record, beats = benchecg.load_record(name)
        found = columns(record, beats.samples)
        time = beats.samples / record.fs
        pre, _ = signal.rr_intervals(beats.samples, record.fs)
        shown = (time > start) & (time < stop)
        axes.plot(time[shown], (pre * np.exp(found["sinus cycle / pre"]))[shown], "k", lw=0.8, label="sinus cycle")
        for label, symbols in {"N": "Nj", "S": "AaJS"}.items():
            chosen = shown & np.isin(beats.symbols, list(symbols))
            axes.plot(time[chosen], pre[chosen], ".", markersize=4, label=f"annotated {label}")
        chosen = shown & (found["ectopic"] > 0.5)
        axes.plot(time[chosen], pre[chosen], "C3o", fillstyle="none", mew=0.5, label="found ectopic")
        axes.fill_between(
            time,
            1,
            where=shown & (found["fibrillation"] > 0.5),
            color="0.9",
            lw=0,
            label="found fibrillation",
            transform=axes.get_xaxis_transform(),
        )
        axes.set(ylabel=f"record {name}: RR (s)", xlim=(start, stop))
    axes.set_xlabel("seconds")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)


if __name__ == "__main__":
    for draw in (draw_detl, draw_detl_estimator, draw_afd, draw_rr_scaled, draw_eemd, draw_patient_relative):
        picture = Figure(figsize=(9, 4.2), layout="constrained")
        draw(picture)
        name = draw.__name__.removeprefix("draw_").replace("_", "-")
        picture.savefig(Path(__file__).with_name(f"{name}.png"), dpi=90)
