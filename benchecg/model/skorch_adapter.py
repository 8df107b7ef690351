"""Gives a skorch network, alone or inside a pipeline or a search, the input that it needs."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import clone

from benchecg.contract.types import Array, Part
from benchecg.messages.errors import InputError
from benchecg.model import torch_inputs


class SkorchAdapter:
    """Feeds float32 features, and class numbers in the protocol's order.

    `network` is the skorch network, if it gets the features unchanged. It then gets them as a bare module would.
    """

    def __init__(self, estimator: Any, *, labels: Sequence[str], layout: Sequence[Part], network: Any) -> None:
        self.estimator = estimator
        self.labels = np.array(labels)
        self.layout = layout
        self.network = network
        self.parts: Sequence[Part] = ()
        self.argument_names: list[str] = []

    def fit(self, rows: Array, labels: Array) -> Self:
        if self.network is not None:
            module = clone(self.network).set_params(device="cpu").initialize().module_
            self.parts = torch_inputs.input_parts(module, self.layout, rows[:2], torch.device("cpu"))
            self.argument_names = torch_inputs.argument_names(module)
        numbers = (labels[:, None] == self.labels).argmax(axis=1).astype(np.int64)
        self.estimator.fit(self._input(rows), numbers)
        self._check_loss()
        self.classes_ = self.labels
        return self

    def predict(self, rows: Array) -> Array:
        return self.predict_with_scores(rows)[0]

    def predict_with_scores(self, rows: Array) -> tuple[Array, Array | None]:
        given = self._input(rows)
        numbers = np.asarray(self.estimator.predict(given))
        if numbers.max() >= len(self.labels):
            raise InputError(f"the network has more outputs than there are classes ({', '.join(self.labels)})")
        if not hasattr(self.estimator, "predict_proba"):
            return self.labels[numbers], None
        outputs = np.asarray(self.estimator.predict_proba(given))[:, : len(self.labels)]
        self.classes_ = self.labels[: outputs.shape[1]]
        return self.labels[numbers], outputs

    def _input(self, rows: Array) -> Any:
        if len(self.parts) < 2:
            shaped = self.parts[0].array(rows) if self.parts else rows
            return shaped.astype(np.float32, copy=False)
        from skorch.helper import SliceDict

        return SliceDict(**dict(zip(self.argument_names, torch_inputs.arrays(self.parts, rows), strict=False)))

    def _check_loss(self) -> None:
        """skorch goes on training when its loss is NaN, which its default criterion makes of logits."""
        final = self.estimator
        while hasattr(final, "best_estimator_") or hasattr(final, "steps"):
            final = final.best_estimator_ if hasattr(final, "best_estimator_") else final.steps[-1][1]
        history = getattr(final, "history", None)
        if history and not np.isfinite(history[-1].get("train_loss", 0.0)):
            raise InputError(
                "the network's loss is not finite; skorch's default criterion expects probabilities, "
                "so for a module that returns logits pass criterion=torch.nn.CrossEntropyLoss"
            )
