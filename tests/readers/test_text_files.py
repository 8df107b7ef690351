import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import benchecg
from benchecg import InputError
from benchecg.readers.text_files import Scale, read_annotation_text, read_export

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
LISTING = '      Time   Sample #  Type  Sub Chan  Num\tAux\n    0:00.010        1     "    0    0    0\tPSE\n'
LISTING += "    0:00.020        2     N    0    0    0\n"


def export(folder, text, scale, encoding="utf-8"):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    (folder / "aannotations.txt").write_bytes(LISTING.encode(encoding))
    return read_export(folder / "a.csv", folder / "aannotations.txt", scale)


@seeded
@given(
    counts=st.lists(st.integers(-2048, 2047), min_size=4, max_size=20),
    head=st.sampled_from(
        ["'Elapsed time','MLII'\n'seconds','mV'", "Time (s),mlii (mV)", 'My export\n\n"TIME","MLII"\ns,mV']
    ),
    european=st.booleans(),
    end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_an_export_reads_the_same_however_it_was_saved(tmp_path, counts, head, european, end, encoding):
    text = "\n".join([head, *(f"{i / 100:.3f},{count / 200:.3f}" for i, count in enumerate(counts)), "", ""])
    text = text.replace(",", ";").replace(".", ",") if european else text
    record, annotations = export(tmp_path, text.replace("\n", end), Scale(), encoding)
    assert (record.fs, record.lead("MLII").tolist()) == (100, [count / 200 for count in counts])
    assert (annotations.samples.tolist(), annotations.symbols.tolist()) == ([1, 2], ['"', "N"])


@seeded
@given(
    st.lists(
        st.lists(st.sampled_from(["0", "1", "2", "", "x", "time", "mV", "nan", "1.5", "'"]), max_size=3), max_size=6
    )
)
def test_any_table_gives_a_record_or_an_error_that_names_the_file(tmp_path, rows):
    try:
        record, _ = export(tmp_path, "\n".join(map(",".join, rows)), Scale(fs=100, units="mV"))
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert record.fs == 100 and len(record) > 0


@pytest.mark.parametrize(
    ("rows", "scale", "message"),
    [
        ("0,1\n1,2", Scale(units="mV"), "does not state its sampling rate"),
        ("0,1\n1,2", Scale(fs=100), "does not state its units"),
        ("0,1.5\n1,2", Scale(100, 200, 0), "not whole ADC units"),
        ("0,1\n2,2", Scale(100, 200, 0), "line 3: 2 follows 0"),
        ("#DIV/0!,1\n1,2", Scale(100, 200, 0), "line 2: not all numbers"),
        (",1\n1,2", Scale(100, 200, 0), "line 2: the sample number or time is missing"),
        ("0,1\n1,x", Scale(100, 200, 0), "line 3: not all numbers"),
        ("0,1\n1,2", Scale(10, 200, 0), "is the rate right"),
    ],
)
def test_nothing_is_guessed(tmp_path, rows, scale, message):
    with pytest.raises(InputError, match=message):
        export(tmp_path, f"'sample #','II'\n{rows}", scale)


def test_index_and_time_columns_are_no_leads_wherever_they_stand(tmp_path):
    text = "Record,100\n,II,time,sample #\n-,adu,ms,-\n0,200,10,1\n1,400,20,2\n2,600,30,3"
    record, annotations = export(tmp_path, text, Scale(gain=200, baseline=0))
    assert (record.fs, record.leads, record.lead().tolist()) == (100, ("II",), [1, 2, 3])
    assert annotations.samples.tolist() == [0, 1]


@pytest.mark.parametrize(("folder", "name"), [("adc", "100"), ("adc", "114"), ("millivolts", "100")])
def test_an_export_equals_its_wfdb_original(wfdb_outputs, capfd, folder, name):
    text, beats = benchecg.load_record(name, wfdb_outputs / "exports" / folder)
    original, reference = benchecg.load_record(name)
    assert (text.fs, text.leads) == (original.fs, original.leads)
    for lead in text.leads:
        np.testing.assert_array_equal(text.lead(lead), original.lead(lead)[: len(text)])
    np.testing.assert_array_equal(beats.samples, reference.samples[reference.samples < len(text)])
    assert "where the files are silent, using fs 360" in capfd.readouterr().err


def test_a_listing_with_bare_quotes_equals_its_annotation_file(wfdb_outputs, real):
    import wfdb

    found = read_annotation_text(wfdb_outputs / "exports" / "219annotations.txt", 360)
    original = wfdb.rdann(str(real / "mitdb" / "219"), "atr")
    assert (found.samples.tolist(), found.symbols.tolist()) == (original.sample.tolist(), original.symbol)
