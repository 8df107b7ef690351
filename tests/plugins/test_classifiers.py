import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from benchecg_classifiers.discriminant import Discriminant
from benchecg_classifiers.neighbours import NearestNeighbours, nearest
from benchecg_classifiers.support_vectors import RbfSvm

ROWS, CODES = make_classification(
    3000, 8, n_informative=5, n_redundant=0, n_classes=3, weights=[0.7, 0.2], flip_y=0.1, random_state=0
)
LABELS = np.array(["N", "S", "V"])[CODES]
TRAIN, TEST = (ROWS[:2500], LABELS[:2500]), ROWS[2500:]


@pytest.mark.parametrize("weights", ["uniform", "distance"])
def test_knn_is_scikit_learns(weights):
    labels, scores = NearestNeighbours(4, weights, threads=2).fit(*TRAIN).predict_with_scores(ROWS[2400:])
    expected = KNeighborsClassifier(4, weights=weights).fit(*TRAIN)
    np.testing.assert_allclose(scores, expected.predict_proba(ROWS[2400:]))
    assert labels.tolist() == expected.predict(ROWS[2400:]).tolist()


def test_knn_is_exact_where_single_precision_is_not():
    rows = ROWS[:900] * 1e-4 + 1e4 * (np.arange(900) % 2)[:, None]
    expected = np.argsort(((rows[800:, None] - rows[:800]) ** 2).sum(axis=2), axis=1)[:, :3]
    assert np.array_equal(nearest(rows[:800], rows[800:], 3)[1], expected)


@pytest.mark.parametrize(
    "options",
    [
        {"gamma": "auto"},
        {"gamma": "scale", "C": 20, "class_weight": "balanced"},
        {"gamma": 0.001, "class_weight": {"S": 9.0}},
    ],
)
def test_the_svm_is_libsvms(options):
    from benchecg_classifiers.support_vectors import kernel_sums

    ours, theirs = RbfSvm(**options).fit(*TRAIN), SVC(**options, decision_function_shape="ovo").fit(*TRAIN)
    decisions = kernel_sums(TEST, ours.vectors_, ours.dual_, ours.gamma_) + ours.intercepts_
    np.testing.assert_allclose(decisions, theirs.decision_function(TEST), atol=0.01)
    assert (ours.predict(TEST) == theirs.predict(TEST)).mean() >= 0.998


@pytest.mark.parametrize(("name", "priors"), [("empirical", None), ("uniform", [1 / 3] * 3)])
def test_lda_is_scikit_learns(name, priors):
    expected = LinearDiscriminantAnalysis(solver="lsqr", priors=priors).fit(*TRAIN).predict_proba(TEST)
    np.testing.assert_allclose(Discriminant(name, 0).fit(*TRAIN).scores(TEST), expected, atol=1e-6)
