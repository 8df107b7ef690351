"""Results as a pandas DataFrame."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from benchecg.files import StrPath
from benchecg.results.schema import SELECTORS, Result
from benchecg.results.store import read_all

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (*SELECTORS, "seed", "status", "error", "synthetic", "external", "offline", "test_patients_seen")


def to_frame(results: Iterable[Result]) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for result in results:
        low, high = result.get("interval") or (None, None)
        rows.append(
            {key: result.get(key) for key in _COLUMNS}
            | {"score": None, "score_low": low, "score_high": high}
            | result.get("metrics", {})
            | {f"{name}_{c}": v for c, found in result.get("per_class", {}).items() for name, v in found.items()}
            | {"seconds": sum(result.get("timings", {}).values()), "result": result}
        )
    return pd.DataFrame(rows, columns=None if rows else [*_COLUMNS, "score"])


def load_results(results: StrPath | Iterable[StrPath] = "results") -> "pd.DataFrame":
    """Stored results, one row each. The column `result` holds the whole stored object."""
    return to_frame(read_all(results).values())
