"""See what another library's R-peak detector costs a classifier. Usage: python other_detector.py [DATASET]"""

import sys

import numpy as np

import benchecg
from benchecg import Array, Record

DATASET = sys.argv[1] if len(sys.argv) > 1 else "mitdb"


def sleepecg_peaks(record: Record) -> Array:
    from sleepecg.heartbeats import detect_heartbeats  # pip install sleepecg

    return np.asarray(detect_heartbeats(record.lead(), record.fs))


results = benchecg.run("wavelet+rr", "lda", dataset=DATASET, detector=["reference", sleepecg_peaks])
print(results[["detector", "score"]])
