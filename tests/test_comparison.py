"""compare, detect and reproduce."""

import pytest

import benchecg
from benchecg import InputError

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
