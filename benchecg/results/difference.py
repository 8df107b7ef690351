"""The paired difference of two entries, which both `compare` and the leaderboard show."""

from dataclasses import dataclass
from typing import Literal

from benchecg.results.entry import Entry
from benchecg.results.schema import ranked_indices
from benchecg.scoring import uncertainty

CLOSE = 0.02  # of the score
VERDICTS = (
    "An entry is worse than the leader if a paired test over patients tells them apart (p < 0.05, as in benchecg "
    f"compare). Otherwise it is close if the interval of the difference lies within ±{CLOSE}, and unresolved if it "
    "is wider: these patients cannot tell, and the entry may be far behind."
)


@dataclass(frozen=True)
class Difference:
    """One score minus another, with its 95% interval; None with a single patient."""

    value: float
    interval: tuple[float, float] | None
    p_value: float

    @property
    def tied(self) -> bool:
        """Not told apart, which is no evidence of being equal: show the `verdict`."""
        return self.p_value >= uncertainty.LEVEL

    @property
    def verdict(self) -> Literal["better", "worse", "close", "unresolved"]:
        if not self.tied:
            return "better" if self.value > 0 else "worse"
        is_narrow = self.interval is not None and max(map(abs, self.interval)) <= CLOSE
        return "close" if is_narrow else "unresolved"


def difference(a: Entry, b: Entry) -> Difference:
    """Both must have been scored on the same beats."""
    test = uncertainty.paired_test(a.matrices, b.matrices, ranked_indices(a.first))
    has_several_patients = a.matrices.shape[1] > 1
    return Difference(a.score - b.score, test.interval if has_several_patients else None, test.p_value)
