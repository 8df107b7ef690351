"""Claimed against measured, as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from benchecg.publish.tables import DASH, Code, Table, markdown, markdown_text, number
from benchecg.results.entries import Entry

INTRODUCTION = """\
# Reproductions

Generated from the result files; do not edit. Figures are in percent, each by its paper's own definition.
A claim is *reproduced* if the measured figure is within the tolerance of it, and *exceeded* if it is higher
still. Beside each headline stand a control, the same pipeline on `raw` beats, and the same method on unseen
patients. `benchecg reproduce PAPER` runs those, and `--full` the rest of the paper's grid.
"""


def headline_table(assessment: Mapping[str, Any]) -> Table:
    """One row per figure, for all but the rest of the grid."""
    rows = []
    for run in (run for run in assessment["runs"] if run["role"] != "full"):
        if run["status"] != "ok":
            rows.append([run["title"], DASH, DASH, DASH, run["status"]])
            continue
        title = run["title"] + " (SYNTHETIC)" * run["result"]["synthetic"]
        claimed = [figure for figure in run["figures"] if figure["claimed"] is not None]
        for figure in claimed or [figure for figure in run["figures"] if figure["measured"] is not None]:
            verdict = f"{figure['verdict']} (±{figure['tolerance']:g})" if figure["verdict"] else ""
            rows.append([title, figure["metric"], number(figure["claimed"], 2), number(figure["measured"], 2), verdict])
            title = ""
        if run["role"] == "unseen":
            rows.append(["", "benchecg score", DASH, number(run["result"]["metrics"]["score"], 2, 100), ""])
    return Table("", ["Run", "Figure", "Claimed", "Measured", "Verdict"], rows)


def grid_table(assessment: Mapping[str, Any]) -> Table:
    """One row per cell of the rest of the grid, by the paper's first figure."""
    rows = []
    for run in (run for run in assessment["runs"] if run["role"] == "full"):
        figure = next((figure for figure in run["figures"] if figure["claimed"] is not None), run["figures"][0])
        verdict = (figure["verdict"] or "") if run["status"] == "ok" else run["status"]
        rows.append(
            [run["title"], figure["metric"], number(figure["claimed"], 2), number(figure["measured"], 2), verdict]
        )
    return Table("The rest of the grid", ["Run", "Figure", "Claimed", "Measured", "Verdict"], rows)


def reproductions(assessments: Sequence[Mapping[str, Any]]) -> str:
    parts = [INTRODUCTION]
    for paper in assessments:
        texts = (markdown_text(text) + "\n" for text in (paper["citation"], paper["notes"]) if text)
        parts += [f"## {markdown_text(paper['paper'])}\n", *texts, markdown(headline_table(paper))]
        ran = (run for run in paper["runs"] if run["role"] != "full" and run["status"] == "ok")
        commands = [[run["title"], Code(Entry([run["result"]]).command or "")] for run in ran]
        parts += [markdown(Table("", ["Run", "Command"], commands))] if commands else []
        parts += [markdown(grid, level=3)] if (grid := grid_table(paper)).rows else []
    return "\n".join(parts)
