"""One recording's labelled beats, and the figures that summarise them."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from benchecg.contract.types import Array
from benchecg.inference.quality import Stretch
from benchecg.model_files.description import Description

if TYPE_CHECKING:
    import pandas as pd

MIN_INTERVALS_A_MINUTE = 15  # a minute with fewer is mostly unreadable, and gives no rate


@dataclass(frozen=True, eq=False, kw_only=True)
class AnnotatedRecording:
    """Sample numbers are at the recording's own rate, `fs`.

    `predicted` holds class numbers, and `probabilities` a column for each class. `leads` are those that were read.
    """

    name: str
    fs: float
    length: int
    leads: list[str]
    samples: Array
    predicted: Array
    probabilities: Array
    unreadable: list[Stretch]
    model_name: str
    model: Description
    detector: str
    warnings: list[str]

    @property
    def seconds(self) -> float:
        return self.length / self.fs

    @property
    def unreadable_seconds(self) -> float:
        return sum(stretch.stop - stretch.start for stretch in self.unreadable) / self.fs

    @property
    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.predicted, minlength=len(self.model.labels))
        return dict(zip(self.model.labels, counts.tolist(), strict=True))

    @cached_property
    def intervals(self) -> tuple[Array, Array]:
        """When each RR interval ends and how long it is, in seconds. Those across unreadable stretches are left out."""
        stretches_before = np.searchsorted([stretch.start for stretch in self.unreadable], self.samples)
        is_whole = np.diff(stretches_before) == 0
        return self.samples[1:][is_whole] / self.fs, np.diff(self.samples)[is_whole] / self.fs

    def rates(self, bin_seconds: float, *, least_intervals: int = 1) -> Array:
        """Beats a minute in each successive bin, or NaN."""
        times, lengths = self.intervals
        bins = (times // bin_seconds).astype(int)
        size = int(np.ceil(self.seconds / bin_seconds))
        counts = np.bincount(bins, minlength=size)
        totals = np.bincount(bins, weights=lengths, minlength=size)
        rates: Array = 60 * counts / np.where(counts >= least_intervals, totals, np.nan)
        return rates

    @property
    def heart_rate(self) -> dict[str, float | None]:
        """The mean, and the slowest and fastest minute if there are two or more."""
        lengths = self.intervals[1]
        minutes = self.rates(60, least_intervals=MIN_INTERVALS_A_MINUTE)
        minutes = minutes[np.isfinite(minutes)]
        return {
            "mean": 60 / float(lengths.mean()) if len(lengths) else None,
            "slowest_minute": float(minutes.min()) if len(minutes) > 1 else None,
            "fastest_minute": float(minutes.max()) if len(minutes) > 1 else None,
        }

    def summary(self) -> dict[str, Any]:
        """What `annotate --json` prints. A class's `burden` is its share of the beats."""
        beats = len(self.samples)
        return {
            "record": self.name,
            "fs": self.fs,
            "seconds": self.seconds,
            "leads": self.leads,
            "beats": beats,
            "heart_rate": self.heart_rate,
            "classes": {
                label: {"beats": count, "burden": count / beats if beats else None}
                for label, count in self.counts.items()
            },
            "unreadable": [
                {"start": start / self.fs, "stop": stop / self.fs, "reason": reason}
                for start, stop, reason in self.unreadable
            ],
            "model": self.model_name,
            "detector": self.detector,
            "measurements": [asdict(measurement) for measurement in self.model.measurements],
            "warnings": self.warnings,
        }

    def frame(self) -> "pd.DataFrame":
        """A row for each beat. `attrs` holds the summary."""
        import pandas as pd

        labels = self.model.labels
        columns = {
            "record": np.full(len(self.samples), self.name),
            "sample": self.samples,
            "seconds": self.samples / self.fs,
            "label": np.array(labels)[self.predicted],
            **{f"p_{label}": self.probabilities[:, number] for number, label in enumerate(labels)},
        }
        frame = pd.DataFrame(columns)
        frame.attrs.update(self.summary().items())
        return frame
