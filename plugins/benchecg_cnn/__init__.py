"""A compact network for `raw+rr`: the baseline that a new network should beat."""

from collections.abc import Callable
from typing import Any

import benchecg


@benchecg.tuned_on("mitdb/DS1", "svdb")
@benchecg.needs("torch", install="benchecg[deep]")
def cnn(*, seed: int = 0, epochs: int = 12, width: int = 12, summary: int = 1, device: str = "auto") -> Any:
    """Three convolutions over the beat, joined with its RR intervals; meant for raw+rr."""
    from benchecg_cnn.network import CompactCnn

    if min(width, summary) < 1:
        raise benchecg.InputError("width and summary must be 1 or more")
    return benchecg.TorchClassifier(
        CompactCnn,
        module_options={"width": width, "summary": summary},
        epochs=epochs,
        beats_per_epoch=25_000,
        batch_size=256,
        learning_rate=5e-3,
        optimizer="adamw",
        weight_decay=0.05,
        schedule="cosine",
        balance=0.5,
        balance_patients=0.5,
        validation=0,
        device=device,
        seed=seed,
    )


@benchecg.hookimpl
def benchecg_classifiers() -> dict[str, Callable[..., Any]]:
    return {"cnn": cnn}
