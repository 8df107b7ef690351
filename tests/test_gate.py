import json
from pathlib import Path

import pytest

import benchecg

TIMING = """
from helper import GAIN
def timing(record, peaks): return GAIN * np.divide(*benchecg.signal.rr_intervals(peaks, 1))
"""


@pytest.fixture
def baseline(run):
    run("raw", results="base")
    (file,) = Path("base").glob("*.json")
    return file


def edit(file, change):
    result = json.loads(file.read_text())
    change(result)
    file.write_text(json.dumps(result))


def problems(**options):
    verdict = benchecg.check("base", **options)
    assert verdict.passed == (not any(finding.problem for finding in verdict.findings))
    return [f"{finding.metric}: {finding.problem}" for finding in verdict.findings if finding.problem]


def test_degrading_a_plugins_source_turns_the_gate_red_with_a_warm_cache(run, cli, plugin_file):
    Path("helper.py").write_text("GAIN = 1")
    file = plugin_file(TIMING, extractors=["timing"])
    old = run("timing", plugins=[file], results="base")["metrics"]["score"]
    check = ("check", "--baseline", "base", "--plugin", file)
    assert cli(*check).status == 0
    Path("helper.py").write_text("GAIN = 0")
    red = cli(*check, "--markdown", "summary.md")
    assert red.status == 1 and all(word in red.out for word in ("Old", "New", "Difference", f"{old:.4f}", "fell"))
    assert f"| score | {old:.4f} |" in Path("summary.md").read_text("utf-8")
    assert cli(*check, "--update").status == cli(*check).status == 0


def test_one_ranked_class_is_enough(baseline):
    edit(baseline, lambda r: r["per_class"]["S"].update(f1=r["per_class"]["S"]["f1"] + 0.02))
    assert problems() == ["F1 S: fell"]
    assert problems(tolerance=0.03) == []


def test_changed_folds(baseline):
    edit(baseline, lambda r: r["digests"].update(folds="other"))
    assert problems() == ["score: the folds changed"]


def test_a_crash_fails_and_is_never_accepted(baseline):
    edit(baseline, lambda r: r.update(features="raw:leads=3"))
    before = baseline.read_text()
    assert "failed: extractor raw:leads=3" in problems(update=True)[0]
    assert baseline.read_text() == before


def test_a_cell_that_is_gone_or_names_an_import(baseline):
    edit(baseline, lambda r: r.update(classifier="gone"))
    assert "missing: unknown classifier" in problems()[0]
    Path("sentinel.py").write_text("open('imported', 'w')")
    edit(baseline, lambda r: r.update(classifier="sentinel.Model"))
    assert "--allow-imports" in problems()[0] and not Path("imported").exists()


def test_a_suite_cell_must_be_in_the_baseline(baseline, tiny):
    Path("s.toml").write_text(f'dataset = "{tiny}"\nfeatures = "raw"\nclf = "lda,lda:priors=uniform"')
    assert problems(suite="s.toml") == ["score: missing from the baseline"]
    benchecg.check("base", suite="s.toml", update=True)
    assert problems(suite="s.toml") == []


def test_an_empty_baseline_fails(cli):
    Path("base").mkdir()
    assert cli("check", "--baseline", "base").status == 1


def test_a_users_protocol_and_folder_are_checked_again(run, write_wfdb):
    Path("my.toml").write_text('split = "kfold"\nfolds = 2\n[classes]\nV = "V"\nN = "N"')
    run("raw", protocol="my.toml", dataset=(home := write_wfdb("far/own")), results="base")
    Path("my.toml").unlink()
    assert problems(dataset=home) == []
