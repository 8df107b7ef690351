"""compare, detect and reproduce."""

from pathlib import Path

import pytest

import benchecg
from benchecg import InputError
from benchecg.analysis.papers import assess, read_paper
from benchecg.engine.api import planner_for
from benchecg.engine.settings import Settings

TWENTY = "synthetic:minutes=1:patients=20"


def test_compare_tells_a_real_difference_and_names_its_records(run, cli):
    good, poor = run(dataset=TWENTY), run(clf="majority", dataset=TWENTY)
    found = cli("compare", "rr/lda", "rr/majority/interpatient", "--json").json()
    assert found["difference"] == pytest.approx(good["metrics"]["score"] - poor["metrics"]["score"])
    assert 0 < found["interval"][0] < found["difference"] < found["interval"][1]
    assert found["p_value"] == 2 / 2**10  # every one of the ten patients favours the same side
    assert {record["record"] for record in found["records"]} == set(good["records"])
    assert benchecg.compare(good, good)["p_value"] == 1
    assert "A − B = +" in cli("compare", "rr/lda", "rr/majority").out


def test_compare_finds_the_one_pair_that_names_can_mean(run, write_wfdb):
    for clf in ("lda", "majority"):
        run(clf=clf, protocol="kfold")
        run(clf=clf, protocol="kfold", dataset=write_wfdb())
    run(protocol="intrapatient", dataset="own")
    assert benchecg.compare("rr/lda", "rr/majority")["dataset"] == "own"
    synthetic = run(protocol="kfold")["dataset"]
    assert benchecg.compare(f"rr/lda/kfold/{synthetic}", "rr/majority")["dataset"] == synthetic
    run(clf="majority", protocol="intrapatient", dataset="own")
    with pytest.raises(InputError, match="rr/lda fits 2 entries"):
        benchecg.compare("rr/lda", "rr/majority")


def test_compare_refuses_different_folds(run):
    with pytest.raises(InputError, match="different folds"):
        benchecg.compare(run(protocol="kfold"), run(protocol="kfold:split_seed=1"))


def test_the_leaderboard_marks_ties_with_the_leader():
    benchecg.run("rr", "lda,lda:shrinkage=0.002,majority", dataset=TWENTY, debug=True)
    ranks = [line.split("|")[1].strip() for line in benchecg.leaderboard().splitlines() if "rr ×" in line]
    assert ranks == ["1", "2 ≈", "3"]


def test_detect_counts_missed_and_extra_beats(tiny, cli):
    def late(record):
        return benchecg.load_record(record.name, tiny)[1].samples[2:] + 54

    (found,) = benchecg.score_detectors(late, dataset=tiny, jobs=1)
    assert (found["missed"], found["extra"], found["sensitivity"]) == (8, 0, 1 - 8 / found["beats"])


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
        benchecg.engine.grid.read_suite(Path(__file__).parents[2] / "leaderboard" / "suites" / "quick.toml")
    )
    assert {cell.selectors["features"] for cell in quick} == set(planner.registry["extractor"])
