import json
from pathlib import Path

import pytest

import benchecg
from benchecg import InputError

RELEASED = Path(__file__).parent / "format-1"


def test_what_format_1_stored_still_opens_whole(tmp_path):
    (file,) = RELEASED.glob("*.json")
    (result,) = benchecg.load_results(RELEASED)["result"]
    assert json.loads(file.read_text()).items() <= result.items()
    assert f"{result['metrics']['score']:.3f}" in benchecg.leaderboard(RELEASED)
    benchecg.export_predictions(file, "p.csv")
    assert len((tmp_path / "p.csv").read_text().splitlines()) == 1 + sum(map(sum, result["confusion"]))
    assert benchecg.check(RELEASED, suite=RELEASED / "suite.toml", tolerance=0).passed


def test_a_result_holds_its_provenance_and_adds_up(run):
    result = run("detl+rr", "knn:n_neighbors=3", "kfold")
    assert (result["format"], result["synthetic"], result["test_patients_seen"]) == (1, True, True)
    assert result["options"]["classifier"] == {"n_neighbors": 3, "weights": "uniform"}
    assert result["options"]["steps"] == ["pca", "standardise"]
    assert {"numpy", "scikit-learn", "benchecg"} <= result["versions"].keys()
    for parts in (result["folds"], result["records"].values()):
        assert [sum(part["confusion"][i][i] for part in parts) for i in range(4)] == [
            result["confusion"][i][i] for i in range(4)
        ]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda r: json.dumps(r)[:500],
        lambda r: "[]",
        lambda r: json.dumps(r | {"metrics": {}}),
        lambda r: json.dumps(r | {"confusion": [[1]]}),
        lambda r: json.dumps(r | {"records": {"a": 1}}),
        lambda r: json.dumps(r | {"interval": ["a", "b"]}),
    ],
)
def test_a_corrupt_result_is_named_and_then_run_again(run, cli, spoil):
    result = run()
    (file,) = Path("results").glob("*.json")
    file.write_text(spoil(result))
    done = cli("leaderboard")
    assert (done.status, done.out) == (2, "") and file.name in done.err
    assert run()["confusion"] == result["confusion"] and cli("leaderboard").status == 0


def test_a_newer_format_is_refused_and_left_alone(run):
    text = json.dumps(run() | {"format": 2})
    (file,) = Path("results").glob("*.json")
    file.write_text(text)
    for attempt in (benchecg.leaderboard, run):
        with pytest.raises(InputError, match="format 2 is newer"):
            attempt()
    assert file.read_text() == text
