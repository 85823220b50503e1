import os

import numpy as np
import pytest

import eegdl
from eegdl.cli import main
from tests.helpers import write_edf


@pytest.fixture
def load(tmp_path):
    """Load one of three recordings of 0.4 MB. They were last used in the order a, b, c."""

    def run(name):
        return eegdl.load_windows(tmp_path / f"{name}.edf", store=tmp_path / "store")

    for seed, name in enumerate("abc"):
        write_edf(tmp_path / f"{name}.edf", {"Cz": np.random.default_rng(seed).integers(-50, 50, 100_000)})
        (tmp_path / f"{name}_events.csv").write_text("onset,marker\n2,target\n9,nontarget\n")
        run(name)
        for file in tmp_path.glob("store/signals/*.json"):
            os.utime(file, (0, file.stat().st_mtime - 100))
    return run


def listed(tmp_path, capsys, *words):
    capsys.readouterr()
    assert main(["store", str(tmp_path / "store"), "--list", *words]) == 0
    return [line[-5] for line in capsys.readouterr().out.splitlines() if line.endswith(".edf")]


def test_trimming_keeps_the_latest_used_entries_and_the_others_are_made_again(load, tmp_path, capsys):
    assert listed(tmp_path, capsys) == ["c", "b", "a"]
    before = load("b").x[:]
    load("c"), load("a")
    assert listed(tmp_path, capsys, "--keep-gb", "0.001") == ["a", "c"]
    np.testing.assert_array_equal(load("b").x[:], before)


def test_trimming_removes_nothing_but_entries(load, tmp_path, capsys):
    others = [tmp_path / "store/signals/mine.f32", tmp_path / "store/downloads/a.edf"]
    others[1].parent.mkdir()
    for file in others:
        file.write_text("kept")
    assert listed(tmp_path, capsys, "--keep-gb", "0") == []
    assert [file.read_text() for file in others] == ["kept", "kept"]


def test_windows_whose_entry_was_trimmed_say_so(load, tmp_path, capsys):
    windows = load("a")
    listed(tmp_path, capsys, "--keep-gb", "0")
    with pytest.raises(eegdl.InputError, match="gone from the store"):
        windows.x[:]


@pytest.mark.parametrize("words", [["nowhere"], [".", "--keep-gb", "-1"], [".", "--keep-gb", "nan"]])
def test_a_wrong_folder_or_size_is_refused(words):
    assert main(["store", *words]) == 2
