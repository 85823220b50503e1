import pytest

from eegdl import InputError
from eegdl.io.discovery import find_recordings


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(b"x")


@pytest.mark.parametrize(
    ("files", "subjects", "recordings"),
    [
        (["g/sub-07/ses-a/x.edf", "derivatives/sub-07/y.edf"], ["sub-07"], ["x.edf"]),
        (["s1/r.edf", "s2/day/r.edf"], ["s1", "s2"], ["s1/r.edf", "s2/day/r.edf"]),
        (["r10.EDF", "r2.vhdr", "r2.eeg", "r2.vmrk", "r-eve.fif", "._r.edf"], ["r2", "r10"], ["r2.vhdr", "r10.EDF"]),
    ],
)
def test_a_folder_is_searched_and_subjects_are_named(tmp_path, files, subjects, recordings):
    touch(tmp_path, *files)
    found = find_recordings(tmp_path)
    assert (list(found["subject"]), list(found["recording"])) == (subjects, recordings)


def test_logs_notes_and_second_exports_are_passed_over_and_named(tmp_path, caplog):
    touch(tmp_path, "a.edf", "a_events.csv", "results.npy")
    (tmp_path / "a.csv").write_text("title:a, sampling:128, labels:COUNTER AF3\n0,1\n")
    (tmp_path / "notes.txt").write_text("Заметки", "cp1251")
    assert list(find_recordings(tmp_path)["recording"]) == ["a.edf"]
    assert "a.csv, notes.txt, results.npy" in caplog.text


def test_a_folder_that_is_the_label_is_not_the_subject(tmp_path):
    touch(tmp_path, "ill/a.edf", "b/well/x.edf")
    found = find_recordings(tmp_path, folder_is_label=True)
    assert found[["subject", "folder"]].to_numpy().tolist() == [["b", "well"], ["a", "ill"]]


def test_bids_participants_give_columns(tmp_path):
    touch(tmp_path, "sub-01/eeg/sub-01_task-a_eeg.edf", "sub-02/eeg/sub-02_task-a_eeg.edf")
    (tmp_path / "participants.tsv").write_text("participant_id\tGroup\nsub-02\twell\nsub-01\till\n")
    assert list(find_recordings(tmp_path)["group"]) == ["ill", "well"]


def test_a_glob(tmp_path):
    touch(tmp_path, "a/run1.edf", "a/rest.edf", "b/run2.edf")
    assert list(find_recordings(tmp_path / "*" / "run*")["subject"]) == ["a", "b"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, encoding, mark):
    touch(tmp_path, "d/é.edf", "b.edf", "unlisted.edf")
    text = "My study\r\n\r\n File |SUBJECT|Label\r\nd\\é.edf|007|NA\r\n||\r\nb.edf| 7 |Ärger\r\n"
    (tmp_path / "recordings.csv").write_bytes(text.replace("|", mark).encode(encoding))
    found = find_recordings(tmp_path)
    assert found[["recording", "subject", "label"]].to_numpy().tolist() == [
        ["é.edf", "007", "NA"],
        ["b.edf", "7", "Ärger"],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file\nc.edf", "line 2.*c.edf does not exist"),
        ("file\na.edf\n./a.edf", "lines 2 and 3"),
        ("file,subject\na.edf,1\nb.edf,", "line 3, has no subject"),
        ("file,subject\na.edf,Ann\nb.edf,ann", "Ann, ann"),
        ("file,subject\na.edf,Doe, J", "more cells"),
        ("file,File\na.edf,b.edf", "two columns"),
        ("file,subject\na.edf,Zoë\nb.edf,Zo\udceb", "line 3, is neither UTF-8"),
        ("file\n", "lists no recording"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    touch(tmp_path, "a.edf", "b.edf")
    (tmp_path / "t.csv").write_text(text, "utf-8", "surrogateescape")
    with pytest.raises(InputError, match=message):
        find_recordings(tmp_path / "t.csv")
