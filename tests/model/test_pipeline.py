import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.dummy import DummyClassifier

from benchecg import Part
from benchecg.execution.api import planner_for
from benchecg.execution.execute import execute
from benchecg.model import resampling, steps
from benchecg.model.estimators import from_class
from benchecg.planning.grid import Grid
from benchecg.workers.settings import Settings


@pytest.mark.parametrize("resample", [resampling.enn, resampling.smote, resampling.smote_enn])
@pytest.mark.parametrize("sizes", [(60, 3, 2, 1), (1, 1), (2, 1)])
def test_resampling_copes_with_a_handful_of_beats(resample, sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    rows = np.random.default_rng(0).normal(size=(len(labels), 3))
    new_rows, new_labels, origin = resample(rows, labels)
    assert set(new_labels) == set(labels)
    np.testing.assert_array_equal(new_rows[origin >= 0], rows[origin[origin >= 0]])
    if resample is resampling.smote:
        assert np.bincount(new_labels).tolist() == [max(sizes)] * len(sizes)


def test_each_part_keeps_its_own_steps_fitted_on_training_rows():
    train, test = np.random.default_rng(0).normal(3, 2, size=(2, 50, 8))
    blocks = [
        steps.Block(Part("a", 0, 6, 1, 360), steps.resolve("pca:n=2")),
        steps.Block(Part("b", 6, 8, 0, 360), steps.resolve("standardize")),
    ]
    _, found, layout = steps.apply(blocks, train, test)
    pca = PCA(2, svd_solver="full").fit(train[:, :6])
    np.testing.assert_allclose(steps.apply(blocks[:1], train, test)[1], pca.transform(test[:, :6]))
    size = np.sqrt(pca.explained_variance_.mean() * 49 / 50)  # in a join, components have a mean variance of 1
    np.testing.assert_allclose(found[:, :2], pca.transform(test[:, :6]) / size)
    np.testing.assert_allclose(found[:, 2:], ((test - train.mean(axis=0)) / train.std(axis=0))[:, 6:])
    assert layout == (Part("a", 0, 2, 0, 360), Part("b", 2, 4, 0, 360))


@pytest.mark.parametrize("clf", ["knn:n_neighbors=50", "svm", "lda", "rf:n_estimators=3"])
def test_patient_specific_survives_tiny_and_one_class_folds(run, clf):
    for size in (0.01, 0.1):
        result = run("detl", clf, f"patient-specific:train_size={size}", resample="smote-enn")
        assert result["status"] == "ok" and len(result["folds"]) == 4


def test_grid_search_holds_out_whole_training_patients():
    calls = []

    class Spy(DummyClassifier):
        def fit(self, rows, labels, records):
            self.trained = set(records)
            return super().fit(rows, labels)

        def predict(self, rows, records):
            calls.append((self.trained, set(records)))
            return super().predict(rows)

    planner = planner_for(settings := Settings(debug=True))
    planner.registry["classifier"].claims["spy"].append(from_class(Spy, "spy"))
    grid = Grid(features="rr", clf="spy:strategy=uniform~most_frequent", dataset="synthetic:minutes=1:patients=6")
    (result,) = execute(planner.cells([grid]), planner.registry, settings)
    *inner, final = calls
    training = {"syn01", "syn03", "syn05"}
    assert len(inner) == 6 and all(not fit & held and fit | held == training for fit, held in inner)
    assert final == (training, {"syn02", "syn04", "syn06"})
    assert result["folds"][0]["chosen"] == {"strategy": "most_frequent"}


def test_grid_search_picks_the_better_value(run):
    result = run(clf="knn:n_neighbors=500~1")
    assert result["folds"][0]["chosen"] == {"n_neighbors": 1}
    assert result["confusion"] == run(clf="knn:n_neighbors=1")["confusion"]
