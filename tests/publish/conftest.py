import copy
import json
from pathlib import Path

import pytest

from benchecg.results import store

HOSTILE = "=<img src=x onerror=alert(1)>|*a*_b_ [c](d) `e` ``` $\\input{f}$ 100% &amp;\n#"


@pytest.fixture
def hostile(run):
    """A stored result whose every name is markup of some kind. Returns the name."""
    result = run("raw")
    result["records"] = {HOSTILE + name: record for name, record in result["records"].items()}
    (file,) = Path("results").glob("*.json")
    file.write_text(json.dumps(result | {"features": HOSTILE, "classifier": "sentinel.Model"}))
    Path("results/failed.json").write_text(json.dumps(result | {"status": "failed", "error": HOSTILE}))
    Path("sentinel.py").write_text("open('imported', 'w')")
    yield HOSTILE
    assert not Path("imported").exists()


@pytest.fixture(scope="session")
def published_on_ds2():
    return [result for result in store.read_published("mitdb_interpatient_") if result["protocol"] == "interpatient"]


@pytest.fixture
def own_on_ds2(published_on_ds2):
    """A user's stored result on the real DS2, which needs no data: a published one under another name."""
    (result,) = [r for r in published_on_ds2 if (r["features"], r["classifier"]) == ("rr", "lda")]
    own = copy.deepcopy(result) | {"name": "My CNN", "classifier": "mine.Net", "needs": ["the module mine"]}
    del own["published"]
    Path("results").mkdir()
    Path("results/own.json").write_text(json.dumps(own))
    return own


@pytest.fixture
def markdown_tables():
    """Every table of a page, as a list of rows that map the headings to the cells."""

    def read(text):
        tables = []
        for block in text.split("\n\n"):
            if block.startswith("| "):
                header, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in block.splitlines())
                tables.append([dict(zip(header, row, strict=True)) for row in rows])
        return tables

    return read
