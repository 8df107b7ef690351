"""A user's results beside the published ones, which ship with the package."""

from collections.abc import Iterable
from dataclasses import dataclass

from benchecg.results import store
from benchecg.results.entries import Entry, board_key, boards
from benchecg.results.schema import Result, StoredResult, successful

_ROUNDING = 1e-9  # of a score


@dataclass(frozen=True)
class Rank:
    """An entry's `place` if it joined a table of `among` published entries."""

    place: int
    among: int
    leader: str
    leader_score: float

    def __str__(self) -> str:
        entries = "entry" if self.among == 1 else "entries"
        return (
            f"Beside the {self.among} published {entries} this would rank {self.place} of {self.among + 1}; "
            f"their best is {self.leader}, at {self.leader_score:.3f}."
        )


def published_results() -> list[Result]:
    return store.read_published()


def with_published(results: Iterable[StoredResult]) -> list[StoredResult]:
    """These results, and the published ones that share a table with any of them."""
    given = list(results)
    return [*given, *_published_peers(successful(given))]


def rank_among_published(entry: Entry) -> Rank | None:
    """None if nothing is published on the same beats."""
    found = boards(_published_peers([entry.first]))
    if not found:
        return None
    entries = found[0].entries
    ahead = sum(other.score > entry.score + _ROUNDING for other in entries)
    return Rank(place=ahead + 1, among=len(entries), leader=entries[0].name, leader_score=entries[0].score)


def _published_peers(results: Iterable[Result]) -> list[Result]:
    real = [result for result in results if not result["synthetic"]]
    tables = {board_key(result) for result in real}
    prefixes = sorted({store.file_prefix(result) for result in real})
    candidates = [result for prefix in prefixes for result in store.read_published(prefix)]
    return [result for result in candidates if board_key(result) in tables]
