import json
import zipfile

import numpy as np
import pytest

import benchecg
from benchecg import InputError

CV = "interpatient-cv:folds=2"


def test_any_rate_lead_names_annotator_and_patient_table(write_wfdb, run):
    home = write_wfdb("mes données", fs=500, leads=("chest", "back"), annotator="ref")
    (home / "patients.csv").write_text("Record;Patient\nsyn01;ann\nsyn02;ann\nsyn03;bo\nsyn04;cy\n", "utf-16")
    result = run(protocol=CV, dataset=f"{home}:annotator=ref")
    assert result["dataset"] == "mes données:annotator=ref"
    assert {name: record["patient"] for name, record in result["records"].items()} == {
        "syn01": "ann",
        "syn02": "ann",
        "syn03": "bo",
        "syn04": "cy",
    }
    assert not result["test_patients_seen"] and not result["synthetic"]
    assert str(home.parent) not in json.dumps(result)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def replace_in(path, old, new):
    path.write_text(path.read_text().replace(old, new))


FAULTS = {
    "syn02.dat: 100 bytes, shorter than": lambda home: cut(home / "syn02.dat", 100),
    "syn02.dat: No such file": lambda home: (home / "syn02.dat").unlink(),
    "syn02.atr: the annotation file is missing": lambda home: (home / "syn02.atr").unlink(),
    "syn02.atr: damaged": lambda home: cut(home / "syn02.atr", 40),
    "syn02.dat: a Git LFS pointer": lambda home: (home / "syn02.dat").write_text(
        "version https://git-lfs.github.com/spec/v1\n"
    ),
    "syn02.hea: not a readable WFDB header": lambda home: (home / "syn02.hea").write_text("<html>"),
    "the limit is 500,000,000": lambda home: replace_in(home / "syn02.hea", "15000", "9" * 14),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_record_is_named_and_can_be_left_out_on_request(write_wfdb, cli, run, message):
    FAULTS[message](home := write_wfdb())
    summary = cli("data", home)
    assert summary.status == 2 and message in summary.err and "syn03" in summary.out
    with pytest.raises(InputError, match=message):
        run(protocol=CV, dataset=home)
    result = run(protocol=CV, dataset=f"{home}:skip_bad=true")
    assert message in result["left_out"]["records"]["syn02"]
    assert list(result["records"]) == ["syn01", "syn03", "syn04"]
    assert str(home) not in json.dumps(result)


def test_a_fault_found_by_a_worker_is_unusable_input_too(write_wfdb, cli):
    cut(write_wfdb() / "syn02.dat", 100)
    done = cli("run", "--dataset", "own", "--features", "rr", "--clf", "lda", "--protocol", CV)
    assert done.status == 2 and "syn02.dat" in done.err and "Traceback" not in done.err


def test_a_missing_lead_is_named(write_wfdb, run):
    replace_in(write_wfdb() / "syn03.hea", " II", " V5")
    with pytest.raises(InputError, match=r"syn03\.hea has no lead II, only V5, V1"):
        run(protocol=CV, dataset="own")
    assert run(protocol=CV, dataset="own", lead="V1")["status"] == "ok"


def test_gaps_and_beats_past_the_end_are_reported_and_counted(write_wfdb, run, capfd):
    def edit(name, signals, samples, symbols):
        if name == "syn01":
            signals[samples[10] - 5 : samples[12] + 5] = np.nan
            samples[-2:] += 5000

    whole = run("raw", protocol=CV, dataset=write_wfdb("whole"))
    result = run("raw", protocol=CV, dataset=write_wfdb(edit=edit))
    assert result["left_out"]["beats"] == {"past the signal's end": 2, "in a NaN gap": 3}
    assert np.sum(result["confusion"]) == np.sum(whole["confusion"]) - 5
    assert "syn01.hea: 2 beats are annotated past" in capfd.readouterr().err


def test_mixed_rates_need_a_common_one(write_wfdb, run):
    write_wfdb(fs=250)
    write_wfdb(fs=128, patients=2)
    assert "add :fs=360" in run("raw", protocol=CV, dataset="own")["error"]
    assert run("raw", protocol=f"{CV}:fs=250", dataset="own")["status"] == "ok"


def test_two_folders_of_one_name_keep_their_own_results(write_wfdb, run):
    for parent, fs in (("a", 250), ("b", 128)):
        run(protocol=CV, dataset=write_wfdb(f"{parent}/own", fs=fs))
    assert len(benchecg.load_results()) == 2


def test_the_ready_cut_kaggle_table_is_explained(tmp_path, cli):
    (tmp_path / "mitbih_train.csv").write_text((",".join(["9.779411554336547852e-01"] * 188) + "\n") * 3)
    for place in (tmp_path, "mitbih_train.csv"):
        done = cli("data", place)
        assert done.status == 2 and "no patient identities" in done.err


def test_a_zip_cannot_write_outside_the_cache(tmp_path, cli):
    with zipfile.ZipFile(tmp_path / "odd.zip", "w") as archive:
        archive.writestr("../outside.hea", "x")
    assert "points outside the archive" in cli("data", "odd.zip").err
