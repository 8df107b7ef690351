"""What can be relied on in results of the first release, which lack the keys `class_scores` and `needs`."""

from functools import cache

from benchecg.results import store
from benchecg.results.schema import SELECTORS, Result, SelectorKey
from benchecg.scoring.curves import Curves
from benchecg.selection.selector import joined

_POINTS_OF_A_CUT_CURVE = 3  # scores of 0 and 1 alone: two corners and one point between them


def trusted_curves(result: Result) -> dict[str, Curves]:
    """The curves that may be shown.

    The first release cut a fold's scores to whole numbers if they were all above zero. For probabilities that leaves
    0 and 1, so a longer curve proves that a fold was spared. It proves nothing of several pooled folds, nor of an
    outside classifier, whose scores may have any range.
    """
    if "class_scores" in result:
        return result["curves"]
    is_spared = any(len(curves["roc"][0]) > _POINTS_OF_A_CUT_CURVE for curves in result["curves"].values())
    if is_spared and len(result["folds"]) == 1 and not _unknown_names(result, "classifier"):
        return result["curves"]
    return {}


def needs(result: Result) -> list[str]:
    """Such a result does not say where its plugins came from: only names in the published results are trusted."""
    unknown = [name for key in SELECTORS for name in _unknown_names(result, key)]
    lacking = [f"whatever provided {name}" for name in unknown]
    if any("%2F" in result[key] or "%5C" in result[key] for key in SELECTORS):
        lacking.append("the files that its options name")
    return lacking


def _unknown_names(result: Result, key: SelectorKey) -> list[str]:
    if key in ("reduce", "resample"):  # these could not come from outside
        return []
    if key == "dataset" and result["dataset"].partition(":")[0] in ("svdb", "synthetic"):
        return []
    return [name for name in _names(result[key]) if name not in _published_names(key)]


@cache
def _published_names(key: SelectorKey) -> set[str]:
    return {name for result in store.read_published() for name in _names(result[key])}


def _names(selector: str) -> list[str]:
    """The plugins' names, without their options."""
    return [part.partition(":")[0] for part in joined(selector)]
