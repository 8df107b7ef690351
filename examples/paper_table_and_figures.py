"""Write a paper's LaTeX table and its figures. Usage: python paper_table_and_figures.py [DATASET]"""

import sys
from pathlib import Path

import benchecg

DATASET = sys.argv[1] if len(sys.argv) > 1 else "mitdb"

for name, features in {"Intervals": "rr", "Ours": "wavelet+rr"}.items():
    benchecg.run(features, "lda", "interpatient,intrapatient", dataset=DATASET, name=name, results="paper")

table = benchecg.leaderboard(
    "paper",
    format="latex",
    protocol="interpatient",
    columns=["score", "interval", "S", "V"],
    width="column",
    label="tab:results",
)
Path("table.tex").write_text(table, "utf-8")

for kind in ("confusion", "curves", "patients"):
    benchecg.plot(kind, "paper", f"{kind}.pdf", method="Ours", protocol="interpatient")
benchecg.plot("fall", "paper", "fall.pdf")  # from seen to unseen patients
