from pathlib import Path

import pytest

import benchecg
from benchecg.execution.api import planner_for
from benchecg.papers import assess, read_paper
from benchecg.workers.settings import Settings


def test_reproduce_measures_but_passes_no_verdict_on_other_data(cli, tiny):
    done = cli("reproduce", "dong2023", "--dataset", tiny, "--json", "--jobs", 1)
    runs = done.json()["runs"]
    assert [(run["role"], run["result"]["features"], run["result"]["protocol"]) for run in runs] == [
        ("headline", "detl", "dong2023"),
        ("control", "raw", "dong2023"),
        ("unseen", "detl", "interpatient"),
    ]
    accuracy = runs[0]["figures"][0]
    assert accuracy["measured"] == pytest.approx(100 * runs[0]["result"]["metrics"]["accuracy"], abs=0.1)
    assert accuracy["verdict"] is None
    assert "SYNTHETIC" in cli("reproduce", "dong2023", "--dataset", tiny).out


@pytest.mark.parametrize(
    ("accuracy", "verdict"), [(0.9794, "not reproduced"), (0.9796, "reproduced"), (0.9996, "exceeded")]
)
def test_verdicts_use_the_papers_own_metric_and_tolerance(accuracy, verdict):
    paper = read_paper("huang2023", planner_for(Settings()))
    result = {"status": "ok", "synthetic": False, "metrics": {"mean_ovr_accuracy": accuracy, "accuracy": 0.5}}
    assert assess(paper, paper.recipes[:1], [result])["runs"][0]["figures"][0]["verdict"] == verdict


def test_every_recipe_and_suite_resolves():
    planner = planner_for(Settings())
    sizes = {}
    for name in planner.registry["paper"]:
        recipes = read_paper(name, planner).recipes
        assert {recipe.role for recipe in recipes} == {"headline", "control", "unseen", "full"}
        sizes[name] = len(planner.cells(recipe.point for recipe in recipes))
    assert sizes == {"dong2017": 11, "dong2023": 2 * 4 * 3 * 3 + 2, "huang2023": 8, "pham2023": 9 + 2, "tan-afd": 6}
    quick = planner.cells(
        benchecg.planning.grid.read_suite(Path(__file__).parents[1] / "leaderboard" / "suites" / "quick.toml")
    )
    assert {cell.selectors["features"] for cell in quick} == set(planner.registry["extractor"])
