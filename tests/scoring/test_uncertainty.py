import numpy as np
import pytest
import scipy.stats

from benchecg.scoring import metrics, uncertainty

RANKED = [0, 1, 2]


def patients(random, count):
    """Patients who differ in their share of each class and in how well each class is found."""
    beats = (2000 * random.dirichlet([12, 1, 2], count)).round()
    found = random.beta([40, 4, 8], [2, 3, 2], (count, 3))[..., None]
    matrices = (beats[..., None] * (found * np.eye(3) + (1 - found) * (1 - np.eye(3)) / 2)).round()
    return np.pad(matrices, ((0, 0), (0, 1), (0, 1)))


def test_the_interval_covers_the_population_score_95_times_in_100():
    random = np.random.default_rng(0)
    true = metrics.score(patients(random, 100_000).sum(axis=0), RANKED)
    found = np.array(
        [uncertainty.interval(uncertainty.replicates(patients(random, 22)[None], RANKED), 22) for _ in range(600)]
    )
    assert 0.92 <= ((found[:, 0] <= true) & (true <= found[:, 1])).mean() <= 0.975


def test_the_permutation_test_is_scipys():
    random = np.random.default_rng(1)
    both = patients(random, 16)

    def difference(a, b):
        return metrics.score(both[a].sum(axis=0), RANKED) - metrics.score(both[b].sum(axis=0), RANKED)

    expected = scipy.stats.permutation_test(
        (np.arange(8), np.arange(8, 16)), difference, permutation_type="samples", vectorized=False
    )
    assert uncertainty.permutation_p(both[None, :8], both[None, 8:], RANKED) == pytest.approx(expected.pvalue)


def test_equal_methods_are_told_apart_5_times_in_100():
    random = np.random.default_rng(2)
    found = np.array(
        [uncertainty.permutation_p(patients(random, 22)[None], patients(random, 22)[None], RANKED) for _ in range(200)]
    )
    assert 0.01 <= (found < 0.05).mean() <= 0.09
