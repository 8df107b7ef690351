"""A paper file: the runs that the paper describes, the figures that it claims, and the comparisons that it draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from benchecg.messages.errors import InputError, unknown
from benchecg.planning.grid import Grid, grids_from
from benchecg.planning.planner import Planner
from benchecg.selection.selector import parse

ROLES = ("headline", "control", "unseen", "full")


@dataclass(frozen=True)
class Recipe:
    """One cell, and the figures claimed for it, in percent."""

    title: str
    role: str
    point: Grid
    claims: Mapping[str, float]


@dataclass(frozen=True)
class Comparison:
    """The question whether the recipe titled `run` does better than the one titled `against`."""

    question: str
    run: str
    against: str


@dataclass(frozen=True, kw_only=True)
class Paper:
    """`metrics` maps the paper's name for each figure to ours. `tolerance` holds any that the file fixes, in points."""

    name: str
    title: str
    citation: str
    metrics: Mapping[str, str]
    recipes: Sequence[Recipe]
    comparisons: Sequence[Comparison] = ()
    differences: str = ""
    notes: str = ""
    caveat: str = ""
    tolerance: Mapping[str, float] | None = None


def read_paper(name: str, planner: Planner) -> Paper:
    papers = planner.registry["paper"]
    if name not in papers:
        raise unknown("paper", name, papers)
    content = papers[name].function()
    try:
        recipes = [recipe for table in content["run"] for recipe in _recipes(table, name, content.get("defaults"))]
        paper = Paper(
            name=name,
            title=content.get("title", name),
            citation=content["citation"],
            metrics=content["metrics"],
            recipes=recipes,
            comparisons=[_comparison(table, recipes) for table in content.get("comparison", [])],
            differences=content.get("differences", ""),
            notes=content.get("notes", ""),
            caveat=content.get("caveat", ""),
            tolerance=content.get("tolerance"),
        )
        _check_claims(paper)
    except KeyError as error:
        raise InputError(f"paper {name}: its recipe lacks {error}") from None
    except InputError as error:
        raise InputError(f"paper {name}: {str(error).removeprefix(f'{name}: ')}") from None
    return paper


def _recipes(table: Mapping[str, Any], paper: str, defaults: Mapping[str, Any] | None) -> list[Recipe]:
    """One recipe for each cell of a [[run]] table. A list of claims runs over those cells, in order."""
    role = table.get("role", "full")
    if role not in ROLES:
        raise unknown("role", role, ROLES)
    axes = {key: value for key, value in table.items() if key not in ("title", "role", "claims")}
    points = grids_from([axes], paper, defaults)[0].points()
    claims = table.get("claims", {})
    for figure, claimed in claims.items():
        if isinstance(claimed, list) and len(claimed) < len(points):
            raise InputError(f"{table['title']!r} has {len(points)} cells, but {len(claimed)} claims of {figure}")

    recipes = []
    for index, point in enumerate(points):
        fields = {**parse(point.protocol).options, **vars(point)}
        own_claims = {figure: value[index] if isinstance(value, list) else value for figure, value in claims.items()}
        recipes.append(Recipe(table["title"].format(**fields), role, point, own_claims))
    return recipes


def _comparison(table: Mapping[str, str], recipes: Sequence[Recipe]) -> Comparison:
    titles = [recipe.title for recipe in recipes]
    for title in (table["run"], table["against"]):
        if title not in titles:
            raise unknown("run", title, titles)
        if titles.count(title) > 1:
            raise InputError(f"a comparison names {title!r}, which is the title of several runs")
    return Comparison(table["question"], run=table["run"], against=table["against"])


def _check_claims(paper: Paper) -> None:
    """A claim under a misspelt name would drop out of its run's verdict."""
    if not paper.metrics or not paper.recipes:
        raise InputError("it needs at least one figure under [metrics], and one [[run]]")
    for recipe in paper.recipes:
        for figure, claimed in recipe.claims.items():
            if figure not in paper.metrics:
                raise unknown("figure", figure, paper.metrics)
            if not isinstance(claimed, int | float) or abs(claimed) > 100:
                raise InputError(f"{recipe.title!r} claims {claimed!r} for {figure}; give a number, in percent")
