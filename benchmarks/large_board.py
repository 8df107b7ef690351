"""Intervals and differences from the leader for a large leaderboard."""

import re
from collections.abc import Iterator
from pathlib import Path

import benchecg
from benchecg.results import store
from benchmarks.measure import Row, process


def intervals(scratch: Path) -> Iterator[Row]:
    """Two real results, stored under 200 names."""
    found = list(benchecg.run("rr", "lda,majority", results=scratch / "two")["result"])
    for number in range(200):
        store.save(scratch / "many" / f"{number}.json", found[number % 2] | {"classifier": f"copy-{number}"})
    run = process("-m", "benchecg", "leaderboard", scratch / "many")
    yield Row(
        "Leaderboard of 200 entries, with intervals and differences",
        None,
        run.seconds,
        "",
        len(set(re.findall(r"copy-\d+", run.output))) == 200,
    )
