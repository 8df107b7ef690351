import json
from pathlib import Path

import pytest

HOSTILE = "=<img src=x onerror=alert(1)>|*a*_b_ [c](d) `e` $\\input{f}$ 100% &amp;\n#"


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
