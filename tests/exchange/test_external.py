import csv
from pathlib import Path

import numpy as np
import pytest

import benchecg


@pytest.fixture
def exported(run):
    result = run()
    (file,) = Path("results").glob("*.json")
    benchecg.export_predictions(file, "mine.csv")
    return result, file, Path("mine.csv").read_text().splitlines()


@pytest.fixture
def score(cli, tiny):
    def score(lines, encoding="utf-8"):
        Path("p.csv").write_text("\n".join(lines), encoding)
        return cli("score", "p.csv", "--protocol", "interpatient", "--dataset", tiny, "--json")

    return score


def test_exported_predictions_score_the_same_and_join_the_leaderboard(exported, score):
    result, file, lines = exported
    lines = ["Results of my model", "", lines[0].upper(), ",(samples),,,", *lines[1:], 'syn02,5,",,']
    (external,) = score([line.replace(",", ";") for line in lines], "utf-16").json()
    assert external["external"] and (external["confusion"], external["interval"]) == (
        result["confusion"],
        result["interval"],
    )
    assert "p (external)" in benchecg.leaderboard() and benchecg.leaderboard().count("\n## ") == 1
    assert benchecg.compare(external, file)["difference"] == 0


def test_beats_that_are_left_out_are_missed(exported, score):
    (external,) = score(exported[2][:-7]).json()
    assert (sum(external["missed"]), external["detector"]) == (7, "reference")


def test_other_positions_are_matched_and_ranked_as_detections(exported, score):
    rows = [line.split(",") for line in exported[2][1:]]
    (external,) = score(
        ["record,sample,label", *(f"{r},{int(s) + 9},{label}" for r, s, label, *_ in rows), "syn02,0,V"]
    ).json()
    assert (external["confusion"], external["extra"], external["detector"]) == (
        exported[0]["confusion"],
        [0, 0, 1, 0],
        "external",
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["syn02,500,Z"], "line 2: unknown label 'Z'"),
        (["syn02,500,N", "syn20,500,N"], "line 3: unknown record 'syn20'"),
        (
            ["syn02,500,N", "syn02,900,N", "syn02,500,V"],
            "line 4: duplicate beat: record syn02, sample 500 is also on line 2",
        ),
        (["syn02,1.39,N"], "line 2: sample 1.39 is not a whole number; if these are seconds"),
        (["syn02,1,N", "syn02,2,N", "syn02,3,N"], "seconds or beat numbers"),
        (["syn02,99999999,N"], "line 2: sample 99999999 is past the record's end"),
        (["syn02,-4,N"], "line 2: sample '-4' is not a sample number"),
        (["syn02,500"], "line 2: 2 columns"),
        ([], "line 1: no predictions"),
    ],
)
def test_a_malformed_file_gets_file_line_and_cause(score, rows, message):
    done = score(["record,sample,label", *rows])
    assert done.status == 2 and done.err.splitlines()[-1].startswith("error: p.csv, line") and message in done.err
    assert not Path("results").exists()


def test_wfdb_annotations_go_out_and_come_back(exported, tiny, cli):
    result, file, _ = exported
    assert cli("export", "predictions", file, "-o", "out", "--annotator", "mine").status == 0
    found = benchecg.score_annotations("out", "mine", dataset=tiny, start=0)
    assert np.array(found["gross"]["confusion"])[:4, :4].tolist() == result["confusion"]
    assert "QRS Se" in cli("score", "out", "--annotator", "mine", "--dataset", tiny, "--start", 0).out


def test_exported_folds_are_those_of_a_run(run, tiny, cli):
    result = run(protocol="kfold")
    cli("export", "folds", "--protocol", "kfold", "--dataset", tiny, "-o", "folds.csv")
    rows = list(csv.DictReader(Path("folds.csv").read_text().splitlines()))
    for number, fold in enumerate(result["folds"]):
        own = [(row["role"], row["label"]) for row in rows if row["fold"] == str(number)]
        assert [own.count(("test", label)) for label in "NSVF"] == [sum(row) for row in fold["confusion"]]
        assert sum(role == "train" for role, _ in own) == fold["train"]
