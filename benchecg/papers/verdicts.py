"""When a measured figure reproduces a claimed one. Figures are in percent, and a figure's error is 100 minus it."""

import math
from collections.abc import Iterable

REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
ABOVE = "above the claim"
FAR_ABOVE = "far above the claim"

# A ratio of 1.25 is the customary limit for calling two quantities equivalent, as in bioequivalence trials.
SHARE_OF_ERROR = 0.25
Z_95 = 1.96

RULE = (
    "A figure's error is its distance from 100%. It holds if the measured error is within a quarter of the claimed "
    "one: 99% allows ±0.25 points, and 80% allows ±5. Where a figure counts so few beats that chance alone moves it "
    "further, the tolerance is that 95% margin. A run is reproduced only if all its figures hold. With less than half "
    "the claimed error it is far above the claim, which suggests that our protocol differs from the paper's."
)


def tolerance(claimed: float, beats: int) -> float:
    """In points: a share of the claimed error, or the margin between two samples of `beats` beats if that is wider."""
    error = 100 - claimed
    chance = Z_95 * math.sqrt(2 * max(claimed, 0) * error / beats) if beats else 0.0
    return max(SHARE_OF_ERROR * error, chance)


def of_figure(claimed: float, measured: float | None, allowed: float) -> str:
    """A figure that is undefined, such as the precision of a class that is never predicted, does not hold."""
    if measured is None or measured < claimed - allowed:
        return NOT_REPRODUCED
    if measured <= claimed + allowed:
        return REPRODUCED
    return FAR_ABOVE if 100 - measured < (100 - claimed) / 2 else ABOVE


def of_run(verdicts: Iterable[str | None]) -> str | None:
    """The verdict of the figure that speaks most against the reproduction; None if nothing was claimed."""
    given = set(verdicts)
    return next((verdict for verdict in (NOT_REPRODUCED, FAR_ABOVE, ABOVE, REPRODUCED) if verdict in given), None)
