"""Tune with Optuna away from the test patients, then score once. Usage: python optuna_search.py [DATASET [TRIALS]]"""

import sys

import optuna

import benchecg

DATASET = sys.argv[1] if len(sys.argv) > 1 else "mitdb"
TRIALS = int(sys.argv[2]) if len(sys.argv) > 2 else 10
TUNING_PROTOCOL = "dev-cv" if DATASET == "mitdb" else "ds1-cv"  # ds1-cv needs no second database


def selector(shrinkage: float, priors: str) -> str:
    return f"lda:shrinkage={shrinkage:.2g}:priors={priors}"


def objective(trial: optuna.Trial) -> float:
    shrinkage = trial.suggest_float("shrinkage", 1e-4, 1, log=True)
    priors = trial.suggest_categorical("priors", ["empirical", "uniform"])
    tried = benchecg.run("wavelet+rr", selector(shrinkage, priors), TUNING_PROTOCOL, dataset=DATASET, results="tuning")
    return float(tried["score"].iloc[0])


study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
study.optimize(objective, n_trials=TRIALS)  # features are extracted once, and then come from the cache

results = benchecg.run("wavelet+rr", selector(**study.best_params), "interpatient", dataset=DATASET, name="Tuned LDA")
print(results[["name", "classifier", "score"]])
