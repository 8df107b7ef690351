import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import benchecg
from benchecg import signal

PARENT = os.getpid()


def scribbles(record, peaks):
    record.lead()[:] = 0
    return peaks


FAULTS = {
    "ordinary input: .* rows for": lambda record, peaks: peaks[1:],
    "determinism: .*seed": lambda record, peaks: np.random.default_rng().random(len(peaks)),
    "inputs left unchanged: .*copy": scribbles,
    "flat signal: NaN": lambda record, peaks: peaks + (0 if record.lead().any() else np.nan),
    "edge beats: IndexError": lambda record, peaks: record.lead()[peaks + 10],
    "another sampling rate: .*record.fs": lambda record, peaks: signal.windows(
        record.lead().reshape(120, 360).ravel(), peaks, 360, before=0.1, after=0
    ),
    "worker process: ": lambda record, peaks: peaks * (os.getpid() == PARENT),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_found_alone(message):
    with pytest.raises(AssertionError, match=f"^extractor, {message}") as raised:
        benchecg.check_plugin(FAULTS[message])
    assert len(str(raised.value).splitlines()) == 1


def test_a_detector_that_answers_in_seconds(cli, plugin_file):
    file = plugin_file("def timed(record): return np.array([0.5, 1.3])", detectors=["timed"])
    done = cli("plugin", "check", "timed", "--plugin", file)
    assert done.status == 1 and "not seconds" in " ".join(done.out.split())


def test_from_scaffold_to_leaderboard(cli, tmp_path, monkeypatch):
    kinds = {"my-idea": "extractor", "my-trees": "classifier", "my-peaks": "detector", "my-data": "dataset"}
    for name, kind in kinds.items():
        assert cli("plugin", "new", name, "--kind", kind).status == 0
    assert "already exists" in cli("plugin", "new", "my-idea").err
    packages = [f"./benchecg-{name}" for name in kinds]
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            "--target",
            "site-packages",
            *packages,
        ],
        check=True,
    )
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    assert all(name in cli("list").out for name in kinds)
    for test in Path().glob("benchecg-*/tests/*.py"):
        exec(test.read_text() + "\ntest_contract()", {})
    command = (
        "run",
        "--features",
        "my-idea",
        "--clf",
        "my-trees",
        "--detector",
        "my-peaks",
        "--dataset",
        "my-data",
        "--protocol",
        "interpatient-cv:folds=2",
    )
    assert cli(*command).status == 0
    assert "my-idea × my-trees (detector my-peaks)" in cli("leaderboard").out

    source = tmp_path / "site-packages" / "benchecg_my_idea" / "extra.py"
    source.write_text("# any change to the plugin's package counts")
    assert "already finished" not in cli(*command).err


def test_the_plugin_guide_runs(cli):
    guide = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text("utf-8")
    ran = 0
    for language, text in re.findall(r"^```(python|sh)\n(.*?)^```", guide, re.M | re.S):
        if name := re.match(r"# (\w+\.py)\n", text):
            Path(name[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(text, {"__name__": "__main__"})
        for line in re.findall(r"^benchecg (.*--plugin .*)", text.replace("\\\n", ""), re.M):
            assert cli(*line.split()).status == 0, line
            ran += 1
    assert ran >= 4 and set(benchecg.load_results()["status"]) == {"ok"}
