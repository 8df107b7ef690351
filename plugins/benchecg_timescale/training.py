"""The network as a scikit-learn classifier."""

import copy
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from torch import Tensor
from torch.nn.functional import cross_entropy

from benchecg import Array, Part
from benchecg_timescale.network import CnnLstm


@dataclass(eq=False, repr=False)
class CnnLstmClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Trained by Adam on cross-entropy.

    A `validation` share of the training rows is held out. Training stops once its loss has not improved for
    `patience` epochs, and the best epoch's weights are kept. `max_per_class` caps the rows of each class.
    """

    layout: Sequence[Part] = ()
    seed: int = 0
    epochs: int = 100
    learning_rate: float = 1e-4
    batch_size: int = 32
    attention: bool = True
    width: int = 32
    validation: float = 0.1
    patience: int = 10
    max_per_class: int | None = None
    bfloat16: bool = False
    device: str = "auto"

    def fit(self, rows: Array, labels: Array) -> Self:
        if min(self.epochs, self.batch_size, self.width, self.patience) < 1 or not 0 <= self.validation < 1:
            raise ValueError("epochs, batch_size, width and patience must be 1 or more, and validation below 1")
        self.classes_, codes = np.unique(labels, return_inverse=True)
        self.device_ = torch.device(
            ("cuda" if torch.cuda.is_available() else "cpu") if self.device == "auto" else self.device
        )
        random, train, held = np.random.default_rng(self.seed), [], []
        for code in range(len(self.classes_)):
            members = random.permutation(np.flatnonzero(codes == code))[: self.max_per_class]
            held.append(members[: int(self.validation * len(members))])
            train.append(members[len(held[-1]) :])
        with torch.random.fork_rng(), torch.backends.cudnn.flags(enabled=True, deterministic=True):
            torch.manual_seed(self.seed)
            self._train(
                *self._inputs(rows),
                torch.as_tensor(codes, device=self.device_),
                np.concatenate(train),
                np.concatenate(held),
            )
        return self

    def predict_proba(self, rows: Array) -> Array:
        return torch.softmax(self._logits(*self._inputs(rows)), dim=1).cpu().numpy()

    def predict_with_scores(self, rows: Array) -> tuple[Array, Array]:
        scores = self.predict_proba(rows)
        return self.classes_[scores.argmax(axis=1)], scores

    def predict(self, rows: Array) -> Array:
        return self.predict_with_scores(rows)[0]

    def _train(self, waveform: Tensor, scalars: Tensor, targets: Tensor, train: Array, held: Array) -> None:
        _, leads, length = waveform.shape
        self.network_ = CnnLstm(
            leads, length, scalars.shape[1], len(self.classes_), width=self.width, attention=self.attention
        )
        self.network_.to(self.device_, memory_format=torch.channels_last)  # type: ignore[call-overload]
        optimiser = torch.optim.Adam(self.network_.parameters(), self.learning_rate, fused=True)
        self.losses_: list[float] = []
        best = None
        for epoch in range(self.epochs):
            self.network_.train()
            for batch in torch.as_tensor(train)[torch.randperm(len(train))].split(self.batch_size):
                with self._precision():
                    logits = self.network_(waveform[batch], scalars[batch])
                optimiser.zero_grad()
                cross_entropy(logits.float(), targets[batch]).backward()
                optimiser.step()
            with self._precision():
                self.network_.calibrate(waveform[train[:: max(len(train) // 256, 1)]])
            progress = f"cnn-lstm: epoch {epoch + 1}/{self.epochs}"
            if len(held):
                self.losses_.append(float(cross_entropy(self._logits(waveform[held], scalars[held]), targets[held])))
                progress += f", held-out loss {self.losses_[-1]:.4f}"
            print(progress, file=sys.stderr, flush=True)
            stale = epoch - int(np.argmin(self.losses_)) if len(held) else 0
            if not stale:
                best = copy.deepcopy(self.network_.state_dict())
            elif stale >= self.patience:
                break
        self.network_.load_state_dict(best or {})

    def _inputs(self, rows: Array) -> tuple[Tensor, Tensor]:
        """The first waveform part, or else the first part, and all other columns."""
        parts = self.layout or [Part("", 0, rows.shape[1], 1, 0.0)]
        part = next((part for part in parts if part.leads), parts[0])
        waveform, scalars = part.waveform(rows), np.delete(rows, part.columns, axis=1)
        return torch.tensor(waveform, device=self.device_).float(), torch.tensor(scalars, device=self.device_).float()

    def _logits(self, waveform: Tensor, scalars: Tensor) -> Tensor:
        self.network_.eval()
        with torch.no_grad(), self._precision():
            batches = zip(waveform.split(128), scalars.split(128), strict=True)
            return torch.cat([self.network_(*batch).float() for batch in batches])

    def _precision(self) -> torch.autocast:
        return torch.autocast(self.device_.type, torch.bfloat16, enabled=self.bfloat16)
