import csv
import html
import io
import re
import statistics
from pathlib import Path

from markdown_it import MarkdownIt

import benchecg


def test_tables_are_deterministic_inter_patient_first_and_never_mix_synthetic_with_real(tiny, write_wfdb, cli):
    benchecg.run("rr,raw", "lda", "kfold,interpatient", dataset=tiny, debug=True)
    benchecg.run("rr", "lda", "kfold", dataset=write_wfdb(), debug=True)
    text = cli("leaderboard").out
    assert re.findall("^## (.*)", text, re.M) == [
        "own, kfold",
        f"{tiny} (SYNTHETIC), interpatient",
        f"{tiny} (SYNTHETIC), kfold",
    ]
    assert text.count("majority baseline: always N") == 3
    assert text == benchecg.leaderboard(sorted(Path("results").glob("*.json"), reverse=True))


def test_seeds_show_their_mean_and_spread_and_the_command_runs_them_again(tiny, cli):
    scores = benchecg.run("raw", "rf:n_estimators=1", dataset=tiny, seed="0,1,2", debug=True)["score"]
    text = benchecg.leaderboard()
    assert f"{statistics.mean(scores):.3f} ± {statistics.stdev(scores):.3f} (3 seeds)" in text
    assert "3 of 3 cells are already finished" in cli(*re.search("`benchecg (.*)`", text)[1].split()).err


def test_the_majority_row_is_the_majority_classifier(run):
    score = run(clf="majority")["metrics"]["score"]
    assert f"always N | {score:.3f} |" in benchecg.leaderboard()


def test_names_stay_text_in_markdown(hostile):
    page = MarkdownIt("commonmark").enable("table").render(benchecg.leaderboard())
    assert set(re.findall(r"<(\w+)", page)) == {"h1", "h2", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert html.unescape(page).count(" ".join(hostile.split())) == 3  # the method, its command and the error


def test_names_stay_text_in_latex_and_csv(hostile, cli):
    cli("leaderboard", "-o", "table.tex")
    assert r"\$\textbackslash{}input\{f\}\$ 100\% \&amp; \#" in Path("table.tex").read_text("utf-8")
    (row,) = csv.DictReader(io.StringIO(benchecg.leaderboard(format="csv")))
    assert row["features"] == "'" + hostile and float(row["score_low"]) <= float(row["score"])
