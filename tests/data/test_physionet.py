import hashlib
import shutil
import socket
import threading
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

import benchecg
from benchecg import InputError
from benchecg.data import physionet
from benchecg.data.catalog import BUILT_IN, open_dataset


@pytest.fixture
def server(write_wfdb, monkeypatch, cold_cache):
    """A loopback mirror whose `mitdb` is two synthetic records. `faults` spoil the next responses."""
    files = {path.name: path.read_bytes() for path in write_wfdb("mirror", leads=("MLII", "V1"), patients=2).iterdir()}
    state = SimpleNamespace(faults=[], asked=[], files=files, folder=cold_cache / "data" / "mitdb")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            body, fault = files[self.path.removeprefix("/mitdb/1.0.0/")], state.faults.pop(0) if state.faults else None
            self.send_response(503 if fault == "busy" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"cut": body[: len(body) // 2], "wrong": body[::-1]}.get(fault, body))

        def log_message(self, *_):
            pass

    checksums = {name: hashlib.sha256(body).hexdigest() for name, body in sorted(files.items())}
    facts = {"leads": {"syn01": [], "syn02": []}, "groups": {"DS1": ["syn01"], "DS2": ["syn02"]}}
    monkeypatch.setitem(
        physionet.databases(), "mitdb", replace(physionet.databases()["mitdb"], sha256=checksums, **facts)
    )
    monkeypatch.setattr("benchecg.data.download.time.sleep", lambda _: None)
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BENCHECG_MIRROR", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setenv("BENCHECG_OFFLINE", "0")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield state
        http.shutdown()


def test_first_use_downloads_with_retries_and_later_use_does_not(server, run):
    server.faults += ["busy", "cut"]
    assert run(dataset="mitdb")["status"] == "ok"
    assert {path.name: path.read_bytes() for path in server.folder.iterdir()} == server.files
    assert len(server.asked) == len(server.files) + 2
    run(dataset="mitdb", force=True)
    assert len(server.asked) == len(server.files) + 2


@pytest.mark.parametrize("fault", ["cut", "wrong", "busy"])
def test_a_bad_download_leaves_no_file(server, cli, fault):
    server.faults += [fault] * 3
    done = cli("data", "fetch", "mitdb")
    assert (done.status, list(server.folder.iterdir())) == (2, [])
    assert "cannot download" in done.err


def test_verify_names_a_damaged_file_and_fetch_mends_it(server, cli):
    cli("data", "fetch")
    (server.folder / "syn01.dat").write_bytes(b"oops")
    done = cli("data", "verify", "mitdb")
    assert done.status == 2 and "damaged: syn01.dat" in done.err
    assert cli("data", "fetch").status == cli("data", "verify").status == 0


def test_a_users_copy_is_never_written_to(server, tmp_path, run):
    (tmp_path / "mirror" / "syn02.dat").unlink()
    with pytest.raises(InputError, match=r"syn02\.dat is missing"):
        run(dataset="mitdb", data_dir=tmp_path / "mirror")
    assert server.asked == []


@pytest.mark.parametrize("offline", ["0", "1"])
def test_with_no_network_and_no_copy_both_ways_out_are_named(cli, monkeypatch, cold_cache, offline):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("BENCHECG_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("BENCHECG_OFFLINE", offline)
        done = cli("run", "--features", "rr", "--clf", "lda")
    assert done.status == 2
    assert all(way in done.err for way in ("BENCHECG_DATA", "benchecg data fetch mitdb"))


@pytest.mark.parametrize(("name", "beats"), [("mitdb", 109_494), ("svdb", 184_583)])
def test_every_beat_of_the_databases_is_read(real, cli, name, beats):
    found = cli("data", name, "--json").json()
    assert sum(sum(record["classes"].values()) for record in found["records"].values()) == beats
    assert found["errors"] == []


def test_leads_are_chosen_by_name(real):
    assert benchecg.load_record("114")[0].leads == ("MLII", "V5")


def test_mit_bih_as_people_hold_it_is_recognised(real, tmp_path):
    home = tmp_path / "mes données" / "mit-bih-arrhythmia-database-1.0.0"
    shutil.copytree(real / "mitdb", home, ignore=shutil.ignore_patterns("RECORDS"), copy_function=shutil.copyfile)
    home.chmod(0o755)
    for header in home.glob("*.hea"):
        header.write_bytes(header.read_bytes().replace(b"\r\n", b"\n"))
    (home / "x_mitdb").mkdir()
    for stray in ("102-0.atr", "108.at_", "x_mitdb/x_108.hea"):
        (home / stray).write_bytes(b"stray")
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for file in home.rglob("*"):
            archive.write(file, file.relative_to(home.parent))
    for text, data_dir in [
        (home.parent, None),
        (tmp_path / "download.zip", None),
        ("mitdb", home.parent),
        ("mitdb", home),
    ]:
        dataset = open_dataset(str(text), BUILT_IN, data_dir)
        assert (str(dataset), len(dataset.tokens(list(dataset.sources)))) == ("mitdb", 48)

    (home / "100.atr").write_bytes((home / "101.atr").read_bytes())
    assert str(open_dataset(str(home), BUILT_IN, None)) == home.name
    with pytest.raises(InputError, match=r"100\.atr differs from PhysioNet's"):
        open_dataset("mitdb", BUILT_IN, home).tokens(["100"])
