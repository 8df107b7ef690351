from dataclasses import replace

import numpy as np

import benchecg
from benchecg_relative import balanced_trees, patient_relative
from benchecg_relative.columns import columns


def test_features_ignore_the_records_name_and_polarity():
    record, beats = benchecg.load_record("syn01", "synthetic:minutes=2")
    other = replace(record, name="232", signals={lead: -x for lead, x in record.signals.items()})
    np.testing.assert_allclose(*(patient_relative(r, beats.samples).values for r in (record, other)), atol=1e-9)


def test_ectopic_beats_stand_out():
    record, beats = benchecg.load_record("syn01", "synthetic:minutes=3")
    found = columns(record, beats.samples)
    for column, symbol, sign in (("pre / upper", "A", -1), ("qrs surprise 0", "V", 1), ("p surprise, late", "A", 1)):
        ectopic, normal = (sign * found[column][beats.symbols == s] for s in (symbol, "N"))
        assert np.median(ectopic) > np.quantile(normal, 0.99)


def test_a_records_own_labelled_beats_sway_only_that_record():
    rows = np.random.default_rng(0).normal(size=(600, 2))
    records = np.repeat(list("abcdef"), 100)
    labels = np.where((rows[:, 0] > 0) == (records == "a"), "N", "V")  # record a is the other way round
    model = balanced_trees(threads=1, n_estimators=20).fit(rows, labels, records)
    own, stranger = (model.predict(rows[:100] + 1e-3, np.full(100, name)) == labels[:100] for name in "az")
    assert own.mean() > 0.9 and stranger.mean() < 0.2
