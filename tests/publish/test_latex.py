import re
import shutil
import subprocess
from pathlib import Path

import pytest

import benchecg

DOCUMENT = r"""\documentclass[twocolumn]{article}
\usepackage{booktabs,graphicx}
\setlength{\textwidth}{516pt}\setlength{\columnsep}{12pt}\setlength{\oddsidemargin}{-24pt}
\begin{document}
Text.
%s
\end{document}
"""


@pytest.fixture
def compile_latex():
    """Compiles tables on a page with IEEE's widths, and returns the log."""
    if shutil.which("pdflatex") is None:
        pytest.skip("needs pdflatex on the PATH")

    def compile_latex(*tables):
        Path("paper.tex").write_text(DOCUMENT % "\n".join(tables), "utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout
        return done.stdout

    return compile_latex


def test_tables_fit_a_column_and_a_page(own_on_ds2, compile_latex):
    def table(**options):
        return benchecg.leaderboard(format="latex", published=True, **options)

    many_columns = table(width="column", top=3, columns="score,interval,accuracy,N,S,V,F,j_kappa,burden", label="b")
    log = compile_latex(table(width="column", top=8, label="a"), many_columns, table())
    assert "Overfull" not in log and "too large" not in log and "multiply" not in log


def test_names_stay_text(hostile, run, cli, compile_latex):
    run(name="[1] α-Net ≥ 2 with_a_name:that=is/far+too_long_for_one_line")
    assert cli("leaderboard", "-o", "table.tex", "--width", "column", "--caption", "100% {mine}").status == 0
    table = Path("table.tex").read_text("utf-8")
    assert r"\$\textbackslash{}input\{f\}\$ 100\% \&amp; \#" in table
    assert r"\caption{100\% \{mine\} SYNTHETIC data" in table
    assert "Overfull" not in compile_latex(table)


def test_chosen_rows_and_columns_with_the_best_in_bold(own_on_ds2, published_on_ds2):
    knn = next(result for result in published_on_ds2 if (result["features"], result["classifier"]) == ("rr", "knn"))
    assert knn["metrics"]["score"] > own_on_ds2["metrics"]["score"]
    assert knn["metrics"]["accuracy"] < own_on_ds2["metrics"]["accuracy"]
    table = benchecg.leaderboard(
        format="latex", published=True, rows=["My CNN", "rr/knn"], columns=["score", "accuracy"], label="tab:mine"
    )
    (score, accuracy), (own_score, own_accuracy) = (
        (f"{result['metrics']['score']:.3f}", f"{100 * result['metrics']['accuracy']:.1f}")
        for result in (knn, own_on_ds2)
    )
    assert re.findall(r"^(.*) \\\\$", table, re.M) == [
        "Method & Score & Accuracy",
        rf"rr $\times$ knn & \textbf{{{score}}} & {accuracy}",
        rf"My CNN & {own_score} & \textbf{{{own_accuracy}}}",
    ]
    assert r"\label{tab:mine}" in table and "macro F1 of classes N, S and V" in table


def test_the_fewest_false_alarms_are_the_best_and_each_table_has_its_own_label(tiny):
    benchecg.run("rr", "lda,majority", "interpatient,kfold", dataset=tiny, debug=True)
    text = benchecg.leaderboard(format="latex", columns="false_alarms", label="tab:a")
    assert text.count(r"majority & \textbf{0.0} & \textbf{0.0}") == 2
    assert re.findall(r"\\label\{(.*)\}", text) == ["tab:a", "tab:a-2"]
