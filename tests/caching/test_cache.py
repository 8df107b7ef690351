import errno
import os
import subprocess
import sys

import numpy as np
import pytest

from benchecg import InputError
from benchecg.caching import cache
from benchecg.caching.fingerprint import code_digest
from benchecg.files.writing import atomic


@pytest.mark.parametrize("damage", [lambda d: d[:-9], lambda d: b"", lambda d: d[:200] + b"\xff" + d[201:]])
def test_a_damaged_entry_is_a_miss(cold_cache, damage):
    path = cache.put("key", np.arange(100.0), {"a": 1}).path
    entry = cache.get("key")
    assert isinstance(entry.array, np.memmap)
    assert (entry.array.tolist(), entry.meta) == (list(range(100)), {"a": 1})
    path.write_bytes(damage(path.read_bytes()))
    assert cache.get("key") is None


def test_pruning_goes_by_last_use_and_keeps_downloads(cold_cache, cli):
    old, new = (cache.put(key, np.zeros(1000), {}).path for key in ("old", "new"))
    os.utime(old, (0, 0))
    (cold_cache / "data").mkdir()
    (cold_cache / "data" / "100.dat").write_bytes(b"x")
    assert str(cold_cache) in cli("cache").out
    assert cli("cache", "prune", "--older-than", 30, "--json").json()["parts"]["arrays"] == {
        "files": 1,
        "bytes": new.stat().st_size,
    }
    assert [part["files"] for part in cli("cache", "prune", "--json").json()["parts"].values()] == [0, 0, 0, 1]


def test_a_full_disk_leaves_the_old_file_whole(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(InputError, match="No space left"), atomic(tmp_path / "f") as file:
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("f", "old")]


@pytest.mark.parametrize(
    "edit", [("2", "3"), ("x + 1", "x - 1"), ("k=4", "k=5"), ("[7]", "[8]"), ("return 6", "return 9")]
)
def test_the_digest_of_notebook_code_follows_all_that_it_uses(edit):
    source = "import numpy as np\nK = 2\nA = np.array([7])\ndef g(x): return x + 1\n"
    source += "class C:\n def m(self): return 6\ndef f(x, *, k=4): return [g(K) + A + C().m() for _ in x]"

    def digest_of(text):
        namespace = {"__name__": "__main__"}
        exec(text, namespace)
        return code_digest(namespace["f"])

    assert digest_of(source) == digest_of(source) != digest_of(source.replace(*edit))


def test_a_kernel_compiles_once_across_processes_with_no_writable_package_folder(tmp_path, cold_cache):
    (tmp_path / "k.py").write_text("import benchecg\n@benchecg.kernel\ndef f(x):\n    return x + 1\n")
    (tmp_path / "__pycache__").write_text("a file, so that not even root can write a cache here")
    environment = os.environ | {"HOME": str(tmp_path / "k.py"), "XDG_CACHE_HOME": str(tmp_path / "k.py")}
    command = [sys.executable, "-c", "import k; print(k.f(1), len(k.f.stats.cache_misses))"]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True) for _ in range(2)]
    assert sorted(process.communicate()[0].strip() for process in both) == ["2 0", "2 1"]
