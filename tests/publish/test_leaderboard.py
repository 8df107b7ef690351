import csv
import html
import io
import re
import statistics
from functools import partial
from pathlib import Path

from markdown_it import MarkdownIt

import benchecg
from benchecg.papers import Paper, Recipe
from benchecg.planning.grid import Grid
from benchecg.publish import site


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


def test_a_site_shows_cells_that_were_not_run_and_knows_when_it_is_stale(tiny, cli):
    Path("site/suites").mkdir(parents=True)
    Path("site/suites/a.toml").write_text(
        f'dataset = "{tiny}"\nfeatures = "rr,raw"\nclf = "lda"\nprotocol = "interpatient,kfold"'
    )
    benchecg.run(suite="site/suites", features="rr", results="site/results", debug=True)
    assert cli("leaderboard", "--site", "site").status == cli("leaderboard", "--site", "site", "--check").status == 0
    assert Path("site/README.md").read_text("utf-8").count("| raw × lda | not run |") == 2
    assert "rr × lda" in Path("site/figures/fall.svg").read_text("utf-8")
    benchecg.run(suite="site/suites", results="site/results", debug=True)
    assert cli("leaderboard", "--site", "site", "--check").status == 1


def test_one_command_rebuilds_a_site_and_resumes(tiny, cli, monkeypatch):
    roles = {"knn": "headline", "logistic": "full", "gb": "full"}
    recipes = [Recipe(clf, role, Grid(features="rr", clf=clf, dataset=tiny), {}) for clf, role in roles.items()]
    paper = Paper("paper", "A paper", "", "", {"default": 1}, {"accuracy": "accuracy"}, recipes)
    monkeypatch.setattr(site, "read_paper", lambda *_: paper)
    monkeypatch.setattr(site, "score_detectors", partial(benchecg.score_detectors, "pantompkins", dataset=tiny))
    Path("site/suites").mkdir(parents=True)
    Path("site/suites/a.toml").write_text(f'dataset = "{tiny}"\nfeatures = "rr"\nclf = "lda"')
    benchecg.run("rr", "logistic", dataset=tiny, results="site/results", debug=True)

    first, again = (cli("leaderboard", "--site", "site", "--run", "-j", 1) for _ in range(2))
    assert first.status == 0 and "1 of 3 cells are already finished" in first.err and "3 of 3" in again.err
    assert set(benchecg.load_results("site/results")["classifier"]) == {"lda", "knn", "logistic"}
    assert "| pantompkins |" in Path("site/README.md").read_text("utf-8")
