"""The time-representation input and the CNN-LSTM-attention network of Huang, Li and Yu (2023)."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import benchecg
from benchecg import Array, Features, Part, Record, signal


def rr_scaled(record: Record, peaks: Array, *, alpha: float = 0.8, scaled: bool = True) -> Features:
    """The z-scored beat times its mean RR interval over alpha seconds (Huang et al. 2023, eq. 2)."""
    filtered = signal.bandpass(record.lead(), record.fs, 1, 50, order=3)
    beats = signal.zscore(signal.windows(filtered, peaks, record.fs, before=100 / 360, after=156 / 360))
    if scaled:  # after the z-score, which would cancel it
        beats *= np.mean(signal.rr_intervals(peaks, record.fs), axis=0)[:, None] / alpha
    return Features(beats.astype(np.float32), leads=1)


@benchecg.needs("torch", install="benchecg[deep]")
def cnn_lstm(
    *,
    layout: Sequence[Part],
    seed: int = 0,
    epochs: int = 100,
    learning_rate: float = 1e-4,
    batch_size: int = 32,
    attention: bool = True,
    width: int = 32,
    validation: float = 0.1,
    patience: int = 10,
    max_per_class: int | None = None,
    bfloat16: bool = False,
    device: str = "auto",
) -> Any:
    """Eight convolutions, an LSTM and attention (Huang et al. 2023); scalar columns join at the dense layer."""
    from benchecg_timescale.training import CnnLstmClassifier

    return CnnLstmClassifier(
        layout, seed, epochs, learning_rate, batch_size, attention, width, validation, patience, max_per_class,
        bfloat16, device,
    )  # fmt: skip


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"rr-scaled": rr_scaled}


@benchecg.hookimpl
def benchecg_classifiers() -> dict[str, Callable[..., Any]]:
    return {"cnn-lstm": cnn_lstm}


@benchecg.hookimpl
def benchecg_papers() -> dict[str, Path]:
    return {"huang2023": Path(__file__).with_name("huang2023.toml")}
