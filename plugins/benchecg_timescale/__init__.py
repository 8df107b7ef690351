"""The time-representation input and the CNN-LSTM-attention network of Huang, Li and Yu (2023)."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import benchecg
from benchecg import Array, Features, Part, Record, signal

BAND_HZ = (1, 50)
BEFORE_SECONDS = 100 / 360  # the paper's 256 samples at 360 Hz, around R
AFTER_SECONDS = 156 / 360


def rr_scaled(record: Record, peaks: Array, *, alpha: float = 0.8, scaled: bool = True) -> Features:
    """The z-scored beat times its mean RR interval over alpha seconds (Huang et al. 2023, eq. 2)."""
    filtered = signal.bandpass(record.lead(), record.fs, *BAND_HZ, order=3)
    windows = signal.windows(filtered, peaks, record.fs, before=BEFORE_SECONDS, after=AFTER_SECONDS)
    beats = signal.zscore(windows)
    if scaled:  # after the z-score, which would cancel it
        mean_interval = np.mean(signal.rr_intervals(peaks, record.fs), axis=0)
        beats *= mean_interval[:, None] / alpha
    return Features(beats.astype(np.float32), leads=1)


@benchecg.tuned_on("mitdb/DS1", knowing=["mitdb/DS2"])  # the dropout gains; see the method's page
@benchecg.needs("torch", install="benchecg[deep]")
def cnn_lstm(
    *,
    layout: Sequence[Part],
    classes: Sequence[str] = (),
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
    from benchecg_timescale.network import BeatClassifier

    if width < 1:
        raise benchecg.InputError(f"width must be 1 or more, not {width}")
    return benchecg.TorchClassifier(
        BeatClassifier,
        module_options={"width": width, "attention": attention},
        epochs=epochs,
        learning_rate=learning_rate,
        batch_size=batch_size,
        balance=0,
        max_per_class=max_per_class,
        validation=validation,
        hold_out="beats",
        patience=patience,
        bfloat16=bfloat16,
        device=device,
        seed=seed,
        layout=layout,
        labels=sorted(classes) or None,
    )


@benchecg.hookimpl
def benchecg_extractors() -> dict[str, Callable[..., Features]]:
    return {"rr-scaled": rr_scaled}


@benchecg.hookimpl
def benchecg_classifiers() -> dict[str, Callable[..., Any]]:
    return {"cnn-lstm": cnn_lstm}


@benchecg.hookimpl
def benchecg_papers() -> dict[str, Path]:
    return {"huang2023": Path(__file__).with_name("huang2023.toml")}
