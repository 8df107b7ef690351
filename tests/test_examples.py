import runpy
import sys
from functools import partial
from pathlib import Path

import pytest

import benchecg

EXAMPLES = Path(__file__).parents[1] / "examples"
DATASET = "synthetic:minutes=1:patients=10"


@pytest.fixture
def example(monkeypatch):
    """Runs a script as `python SCRIPT DATASET` would, with one worker, and returns the results in `folder`."""
    monkeypatch.setattr(benchecg, "run", partial(benchecg.run, jobs=1), raising=False)

    def run(name, *arguments, folder="results"):
        monkeypatch.setattr(sys, "argv", [name, DATASET, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        results = benchecg.load_results(folder)
        assert set(results["status"]) == {"ok"}
        return results

    return run


def test_every_example_is_run_here_and_listed_in_the_manual():
    tests = Path(__file__).read_text("utf-8")
    manual = (EXAMPLES.parent / "docs" / "models.md").read_text("utf-8")
    assert all(f'"{script.name}"' in tests and script.name in manual for script in EXAMPLES.glob("*.py"))


def test_torch_model(example):
    pytest.importorskip("torch")
    (result,) = example("torch_model.py")["result"]
    assert result["name"] == "My CNN" and result["metrics"]["accuracy"] > 0.7


def test_sklearn_arrays(example):
    (result,) = example("sklearn_arrays.py")["result"]
    assert result["external"] and result["class_scores"] and result["metrics"]["score"] > 0.7


def test_optuna_search(example):
    pytest.importorskip("optuna")
    final = example("optuna_search.py", "2")
    trials = benchecg.load_results("tuning")
    assert list(trials["protocol"]) == ["ds1-cv"] * 2
    assert final["classifier"].item() in set(trials["classifier"][trials["score"] == trials["score"].max()])


def test_pretrained_extractor(example):
    pytest.importorskip("torch")
    (result,) = example("pretrained_extractor.py")["result"]
    assert result["features"] == "embedding" and result["metrics"]["accuracy"] > 0.7


def test_other_detector(example):
    pytest.importorskip("sleepecg")
    results = example("other_detector.py")
    assert set(results["detector"]) == {"reference", "sleepecg_peaks"} and results["score"].min() > 0.6


def test_paper_table_and_figures(example):
    example("paper_table_and_figures.py", folder="paper")
    table = Path("table.tex").read_text("utf-8")
    assert all(text in table for text in ("Ours", "Intervals", r"\label{tab:results}"))
    for figure in ("confusion", "curves", "patients", "fall"):
        assert Path(f"{figure}.pdf").read_bytes().startswith(b"%PDF")
