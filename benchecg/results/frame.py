"""Results as a pandas DataFrame."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from benchecg.files import StrPath
from benchecg.results import store
from benchecg.results.names import display_name
from benchecg.results.schema import SELECTORS, Result, StoredResult

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (*SELECTORS, "seed", "status", "error", "synthetic", "external", "offline", "test_patients_seen")


def load_results(results: StrPath | Iterable[StrPath] = "results", *, published: bool = False) -> "pd.DataFrame":
    """Stored results as a table.

    Args:
        results: Result files, and folders of them.
        published: Add all the published results, which ship with benchecg. Pass `results=[]` for those alone.

    Returns:
        A row for each cell and seed: its selectors, `name`, `published`, `score` with `score_low` and `score_high`,
        every metric, and each class's figures such as `f1_S`. The column `result` holds the whole stored dictionary.

    Example:
        >>> _ = benchecg.run("rr", "lda", dataset="synthetic:minutes=1:patients=4", debug=True)
        >>> benchecg.load_results()["name"].tolist()
        ['rr × lda']
    """
    own = store.read_all(results).values()
    return to_frame([*own, *(store.read_published() if published else ())])


def to_frame(results: Iterable[StoredResult]) -> "pd.DataFrame":
    import pandas as pd

    rows = [_row(result) for result in results]
    return pd.DataFrame(rows, columns=None if rows else [*_COLUMNS, "score", "name", "published", "result"])


def _row(result: StoredResult) -> dict[str, object]:
    row = {key: result.get(key) for key in _COLUMNS}
    row |= {"score": None, "score_low": None, "score_high": None}
    row |= _figures(result) if result["status"] == "ok" else {"seconds": 0}
    return row | {"name": display_name(result), "published": result.get("published", False), "result": result}


def _figures(result: Result) -> dict[str, object]:
    figures: dict[str, object] = dict(result["metrics"])
    figures["score_low"], figures["score_high"] = result["interval"] or (None, None)
    for label, of_class in result["per_class"].items():
        figures |= {f"{name}_{label}": value for name, value in of_class.items()}
    figures["seconds"] = sum(result["timings"].values())
    return figures
