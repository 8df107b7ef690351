"""Fit a model on a protocol's arrays, and have it scored. Usage: python sklearn_arrays.py [DATASET]"""

import sys

from sklearn.ensemble import ExtraTreesClassifier

import benchecg

DATASET = sys.argv[1] if len(sys.argv) > 1 else "mitdb"

data = benchecg.load_arrays("wavelet+rr", "interpatient", dataset=DATASET)
train, test = data.splits[0]
model = ExtraTreesClassifier(n_estimators=50, class_weight="balanced", random_state=0)
model.fit(data.X[train], data.y[train])

result = benchecg.score_predictions(
    model.predict(data.X[test]),
    "interpatient",
    scores=model.predict_proba(data.X[test]),
    classes=model.classes_,
    dataset=DATASET,
    name="My trees",
)
print(f"score {result['metrics']['score']:.3f}")
