"""Downloads, against a server on loopback that holds simulated files under PhysioNet's names."""

import hashlib
import http.server
import shutil
import threading

import mne
import pytest

from eegdl import InputError
from eegdl.data.store import Store
from eegdl.datasets.public import public_recordings
from eegdl.datasets.simulators import simulate_speller
from tests.helpers import aucs_of, events, make_raw, metrics_of

FILE = "s01/rc01.edf"


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder, sums = tmp_path_factory.mktemp("erpbci"), [f"{'0' * 64} ../outside/x.edf"]
    for i, recording in enumerate(simulate_speller(2, "AM", amplitude=14)):
        raw, name = recording.read(), f"s0{i // 2 + 1}/rc0{i % 2 + 1}.edf"
        raw.annotations.append(0, 0, f"#Tgt{recording.columns['target']}_RC01_SOA63")
        (folder / name).parent.mkdir(exist_ok=True)
        mne.export.export_raw(folder / name, raw, verbose="error")
        sums.append(f"{hashlib.sha256((folder / name).read_bytes()).hexdigest()} {name}")
    (folder / "SHA256SUMS.txt").write_text("\n".join(sums) + "\n")
    return folder


@pytest.fixture
def server(published, monkeypatch):
    """`server.faults` lists what goes wrong with the next replies for FILE; `server.asked` lists all requests."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/erpbci/1.0.0/")
            server.asked.append(name)
            fault = server.faults.pop(0) if name == FILE and server.faults else None
            body = (published / name).read_bytes()
            self.send_response(500 if fault == "error" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"interrupted": body[:999], "corrupt": body[::-1]}.get(fault, body))

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def fetch(server, tmp_path, subjects=("s01",), copy=None):
    return public_recordings("erpbci", subjects, copy, server.url, Store(tmp_path))


@pytest.mark.slow
def test_a_set_is_downloaded_once_and_trains(server, train, tmp_path):
    settings = "data.dataset=erpbci", f"data.mirror={server.url}", f"data.store={tmp_path}/store", "baselines=lda"
    run = train(*settings, "split=by_subject", "trainer.max_epochs=2")
    assert (aucs_of(run)["lda"] > 0.8, metrics_of(run)["data"]["simulated"]) == (True, False)
    assert [one.subject for one in fetch(server, tmp_path / "store", ["s02"])] == ["s02", "s02"]
    assert len(server.asked) == len(set(server.asked)) == 5


def test_a_bad_reply_is_tried_again_and_only_the_chosen_subjects_come(server, tmp_path, published):
    server.faults = ["interrupted", "corrupt"]
    fetch(server, tmp_path)
    assert (tmp_path / "downloads/erpbci" / FILE).read_bytes() == (published / FILE).read_bytes()
    assert not any(name.startswith("s02") for name in server.asked)


@pytest.mark.parametrize(
    ("fault", "message"), [("error", "500"), ("interrupted", "IncompleteRead"), ("corrupt", "checksum")]
)
def test_replies_that_stay_bad_leave_no_file_and_a_later_run_recovers(server, tmp_path, fault, message):
    server.faults = [fault] * 3
    with pytest.raises(InputError, match=f"Cannot download.*{FILE}.*{message}"):
        fetch(server, tmp_path)
    assert not [file for file in (tmp_path / "downloads/erpbci/s01").iterdir() if file.suffix != ".lock"]
    assert len(fetch(server, tmp_path)) == 2


def test_a_local_copy_is_checked_and_nothing_is_downloaded(server, tmp_path, published):
    copy = shutil.copytree(published, tmp_path / "copy")
    assert len(fetch(server, tmp_path, None, copy)) == 4
    (copy / FILE).write_bytes(b"changed")
    with pytest.raises(InputError, match="does not match its checksum"):
        fetch(server, tmp_path, None, copy)
    with pytest.raises(InputError, match="no subject s09"):
        fetch(server, tmp_path, ["s09"], copy)
    assert not server.asked


def test_two_cases_of_chb_mit_are_one_person(tmp_path):
    for case in ("chb01", "chb02", "chb21"):
        (tmp_path / case).mkdir()
        (tmp_path / case / f"{case}_01.edf").touch()
    found = public_recordings("chbmit", None, tmp_path, "http://127.0.0.1:9", Store(tmp_path / "store"))
    assert [one.subject for one in found] == ["chb01", "chb02", "chb01"]


@pytest.mark.slow
def test_a_moabb_set_trains(train):
    settings = "data.subjects=[1,2]", "data.events={fake1:a,fake2:b}", "split=by_subject", "trainer.max_epochs=1"
    data = metrics_of(train("data.dataset=moabb:FakeDataset", *settings, "baselines=none"))["data"]
    assert (data["recordings"], data["windows"]) == (8, {"a": 160, "b": 160})


@pytest.mark.parametrize(("paradigm", "start", "moved"), [("p300", -0.5, 0), ("p300", 0.25, 0), ("imagery", 0.5, 64)])
def test_moabbs_events_are_at_the_stimulus_or_at_the_cue(tmp_path, monkeypatch, paradigm, start, moved):
    from moabb import datasets

    class Shifted(datasets.base.BaseDataset):
        def __init__(self):
            super().__init__([1], 1, {"Target": 1, "NonTarget": 2}, "Shifted", [start, 1], paradigm)

        def _get_single_subject_data(self, subject):
            return {"0": {"0": make_raw([(3, "Target"), (5, "NonTarget")], sfreq=128.0)}}

        def data_path(self, *_, **__):
            return []

    monkeypatch.setattr(datasets, "Shifted", Shifted, raising=False)
    (recording,) = public_recordings("moabb:Shifted", None, None, None, Store(tmp_path))
    assert events(recording.raw()) == [(384 + moved, "Target"), (640 + moved, "NonTarget")]


def test_a_plus_in_a_files_name_is_quoted(tmp_path, monkeypatch):
    asked = []

    def download(url, path, checksum):
        asked.append(url)
        path.write_text(f"{'0' * 64} chb02/chb02_16+.edf\n")

    monkeypatch.setattr("eegdl.datasets.public._download", download)
    public_recordings("chbmit", None, None, "http://127.0.0.1", Store(tmp_path))
    assert asked[-1] == "http://127.0.0.1/chbmit/1.0.0/chb02/chb02_16%2B.edf"
