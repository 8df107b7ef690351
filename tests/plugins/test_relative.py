from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import benchecg
from benchecg_relative import balanced_trees, origin, patient_relative
from benchecg_relative.beats import align
from benchecg_relative.columns import columns
from benchecg_relative.markov import posteriors


def test_features_ignore_the_records_name_and_polarity():
    record, beats = benchecg.load_record("syn01", "synthetic:minutes=2")
    other = replace(record, name="232", signals={lead: -x for lead, x in record.signals.items()})
    np.testing.assert_allclose(*(patient_relative(r, beats.samples).values for r in (record, other)), atol=1e-9)


def test_ectopic_beats_stand_out():
    record, beats = benchecg.load_record("syn01", "synthetic:minutes=3")
    found = columns(record, beats.samples)
    for column, symbol, sign in (("pre / upper", "A", -1), ("qrs surprise 0", "V", 1), ("ectopic", "A", 1)):
        ectopic, normal = (sign * found[column][beats.symbols == s] for s in (symbol, "N"))
        assert np.median(ectopic) > np.quantile(normal, 0.99)


def test_alignment_undoes_a_known_jitter():
    record, beats = benchecg.load_record("syn01", "synthetic:minutes=2")
    leads, normal = list(record.signals.values()), beats.symbols == "N"
    jitter = np.random.default_rng(0).choice([-8, -3, 0, 0, 0, 0, 3, 8], len(normal))
    error = (align(leads, beats.samples + jitter, record.fs, normal) - beats.samples)[normal]
    assert np.abs(error - np.median(error)).max() < 1


def test_posteriors_equal_a_sum_over_every_path():
    rng = np.random.default_rng(0)
    switch, drift, tables, weights = (rng.random(shape) for shape in ((2, 2), (2, 3, 3), (3, 2, 3), (4, 2)))
    seen, expected = np.array([2, 0, 1, 2]), np.zeros((4, 2, 3))
    for path in product(product(range(2), range(3)), repeat=4):
        chance = 1.0
        for step, (kind, level) in enumerate(path):
            chance *= tables[seen[step], kind, level] * weights[step, kind]
            if step:
                chance *= switch[path[step - 1][0], kind] * drift[kind, path[step - 1][1], level]
        for step, state in enumerate(path):
            expected[step, *state] += chance
    found = list(posteriors(switch, drift, tables, seen, weights))[::-1]
    np.testing.assert_allclose(found, expected / expected[0].sum(), rtol=1e-5)


RHYTHMS = {  # the intervals between two stretches of sinus rhythm at 0.9 s, and which of them are ectopic
    "one premature beat": ([0.6, 1.05], [1, 0]),
    "bigeminy": ([0.6, 1.05] * 100, [1, 0] * 100),
    "a short run": ([0.55] * 5 + [1.1], [1] * 5 + [0]),
    "a tachycardia that is most of the record": ([0.42] * 500 + [1.1], [1] * 500 + [0]),
    "a gradual rise in rate": (0.9 - 0.45 * np.sin(np.linspace(0, np.pi, 300)), [0] * 300),
    "a missed beat": ([1.8], [0]),
}


@pytest.mark.parametrize("name", RHYTHMS)
def test_the_rhythm_model_finds_the_ectopic_beats(name):
    intervals, ectopic = RHYTHMS[name]
    pre = np.pad(intervals, 100, constant_values=0.9)
    pre *= np.random.default_rng(0).normal(1, 0.015, len(pre))
    found = origin.describe(pre, *(np.full(len(pre), value) for value in (-5.0, 0.9, 0.0)))
    np.testing.assert_array_equal(found["ectopic"].round(), np.pad(ectopic, 100))


def test_short_intervals_in_fibrillation_are_not_ectopic():
    pre = np.random.default_rng(0).lognormal(np.log(0.7), 0.22, 500)
    without, with_p = (origin.describe(pre, *(np.full(500, v) for v in (-5.0, p, 0.0))) for p in (0.0, 0.9))
    assert without["fibrillation"].min() > 0.9 and without["ectopic"].max() < 0.1
    assert with_p["ectopic"].mean() > 0.1


def test_the_best_column_outvotes_what_only_the_training_patients_show():
    rng = np.random.default_rng(0)
    labels = rng.choice(["N", "S"], 2000)
    rows = (labels == "S")[:, None] * np.array([4.0] + [2.0] * 12) + rng.normal(size=(2000, 13))
    stranger = np.array([[4.0] + [0.0] * 12])
    for share, expected in ((0, "N"), (0.7, "S")):
        model = balanced_trees(threads=1, n_estimators=50, best_column=share).fit(rows, labels, np.arange(2000) % 10)
        assert model.predict(stranger, np.array([99])) == [expected]


def test_a_records_own_labelled_beats_sway_only_that_record():
    rows = np.random.default_rng(0).normal(size=(600, 2))
    records = np.repeat(list("abcdef"), 100)
    labels = np.where((rows[:, 0] > 0) == (records == "a"), "N", "V")  # record a is the other way round
    model = balanced_trees(threads=1, n_estimators=20).fit(rows, labels, records)
    own, stranger = (model.predict(rows[:100] + 1e-3, np.full(100, name)) == labels[:100] for name in "az")
    assert own.mean() > 0.9 and stranger.mean() < 0.2
