import re

import numpy as np
import pytest

from benchecg import Annotations, compare_annotations
from benchecg.scoring.matching import pair

BXB = {
    "qrs_sensitivity": "QRS sensitivity", "qrs_precision": "QRS positive predictivity",
    "v_sensitivity": " VEB sensitivity", "v_precision": " VEB positive predictivity",
    "s_sensitivity": "SVEB sensitivity", "s_precision": "SVEB positive predictivity",
}  # fmt: skip


def test_all_six_cases_equal_bxb(wfdb_outputs, cli):
    found = cli("score", wfdb_outputs / "ec57", "--annotator", "test", "--ec57", "--json").json()
    assert list(found["records"]) == ["100", "203", "207", "213", "222", "232"]
    for name, record in found["records"].items():
        printed = (wfdb_outputs / "ec57" / f"{name}.txt").read_text()
        rows = [[*map(int, row.split()), 0][:6] for row in re.findall(r"^ [NSVFQO] \|(.*)$", printed, re.M)]
        assert record["confusion"] == rows
        for key, title in BXB.items():
            part, whole = map(int, re.search(rf"{title}:.*\((\d+)/(\d+)\)", printed).groups())
            assert record[key] == (part / whole if whole else None)
    records = found["records"].values()
    assert found["gross"]["confusion"] == np.sum([record["confusion"] for record in records], axis=0).tolist()
    assert found["average"]["qrs_sensitivity"] == pytest.approx(np.mean([r["qrs_sensitivity"] for r in records]))


@pytest.mark.parametrize(
    ("reference", "test", "partners"),
    [
        ([100], [115], [0]),  # the window is inclusive
        ([100], [116], [-1]),
        ([100], [90, 104], [1]),  # the closer successor wins
        ([100], [95, 105], [1]),  # also when it is only as close
        ([100, 106], [90, 104], [0, 1]),  # unless it fits the next beat better still
        ([100, 110], [108], [-1, 0]),
    ],
)
def test_pairing(reference, test, partners):
    assert pair(np.array(reference), np.array(test), 15).tolist() == partners


def compared(reference, test, subtypes=None):
    sides = [Annotations(np.array(list(side)), np.array(list(side.values()))) for side in (reference, test)]
    return compare_annotations(sides[0], Annotations(sides[1].samples, sides[1].symbols, subtypes), 100, start=10)


def cells(report):
    return {"NSVFQO"[i] + "nsvfqo"[j]: report["confusion"][i][j] for i, j in np.argwhere(report["confusion"])}


def test_the_start_of_scoring():
    assert cells(compared({900: "V", 1005: "N"}, {900: "V", 995: "N"})) == {"Nn": 1}
    assert cells(compared({1100: "N"}, {1010: "V", 1100: "N"})) == {"Nn": 1}
    assert cells(compared({1100: "N"}, {1020: "V", 1100: "N"})) == {"Nn": 1, "Ov": 1}


def test_flutter_is_skipped_and_escape_beats_are_supraventricular():
    reference = {1100: "j", 1200: "[", 1250: "V", 1300: "!", 1400: "]", 1500: "N"}
    assert cells(compared(reference, {1100: "N", 1300: "V"})) == {"Sn": 1, "No": 1}


def test_beats_missed_in_a_shutdown_are_counted_apart():
    report = compared(
        {1100: "N", 1200: "V", 1300: "N"}, {1100: "N", 1150: "~", 1250: "~", 1300: "N"}, np.array([0, 0x30, 0, 0])
    )
    assert (cells(report), report["shutdown"]["missed"], report["v_sensitivity"]) == ({"Nn": 2}, [0, 0, 1, 0, 0], 0)
