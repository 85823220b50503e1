"""Spellers whose markers are codes for rows and columns, with several letters in a run."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from eegdl import InputError
from eegdl.cli import main
from eegdl.client.flashes import COLUMNS, ROWS
from eegdl.config.composing import compose
from eegdl.config.data import windows_for_config
from eegdl.datasets.simulators import simulate_speller
from tests.helpers import events

READ = "+data.read.sfreq=256", "+data.read.signal=[train,test]", "+data.read.markers=[ch10,ch11]"


def matrix(text, seed):
    """Rows of time, 8 channels, the flash's code and the target flag, as a simulated person spells a text."""
    letters = [one.raw() for one in simulate_speller(1, text, repetitions=6, amplitude=16, seed=seed)]
    parts = []
    for letter, raw in zip(text, letters, strict=True):
        codes = np.zeros((2, raw.n_times))
        for sample, lit in events(raw):
            codes[:, sample : sample + 4] = [[(*COLUMNS, *ROWS).index(lit) + 1], [letter in lit]]
        x = 1e6 * raw.get_data()
        parts.append(np.vstack([x - x.mean(1, keepdims=True), codes]))
    rows = np.hstack(parts)
    return np.vstack([np.arange(rows.shape[1]) / 256, rows])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("speller") / "s1.mat"
    scipy.io.savemat(path, {"s1": {"train": matrix("WAT", 0), "test": matrix("ER", 0)}})
    return path


def spelled(*overrides):
    table = windows_for_config(compose(*overrides)).table
    assert (table["label"] == "target").groupby(table["trial"]).sum().unique().tolist() == [12]
    return "".join(table.groupby("trial")["target"].first())


def test_the_letters_come_from_the_flags_and_the_order_of_the_codes(file):
    assert spelled(f"data.path={file}", *READ, "data.flashes=columns_rows") == "WATER"
    assert spelled(f"data.path={file}", *READ, "data.flashes=rows_columns") == "2AJY7"
    with pytest.raises(InputError, match="just one symbol in common"):
        spelled(f"data.path={file}", *READ, "data.flashes={1:AB,2:AB,3:AB,4:AB,5:AB,6:AB}")


def test_with_no_flags_the_text_is_in_the_table(file):
    codes = *READ[:2], "+data.read.markers=ch10", "data.flashes=columns_rows"
    with pytest.raises(InputError, match="Nothing says which flashes are targets"):
        spelled(f"data.path={file}", *codes)
    (table := file.with_name("text.csv")).write_text("file,target\ns1.mat,WATER\n")
    assert spelled(f"data.path={table}", *codes) == "WATER"
    table.write_text("file,target\ns1.mat,WAT\n")
    with pytest.raises(InputError, match="3 letters, and its flashes 5 trials"):
        spelled(f"data.path={table}", *codes)


@pytest.mark.slow
def test_each_letter_is_scored_and_the_bundle_spells_from_the_codes(file, train, capsys, no_figures):
    run = train(f"data.path={file}", *READ, "data.flashes=columns_rows", "model=mlp", "baselines=none", "split.folds=3")
    choices = pd.read_csv(run / "choices.csv").query("repetitions == 'all'")
    assert ("".join(choices["chosen"]), set(choices["flashes"])) == ("WATER", {72})
    assert main(["export", str(run), "--out", "bundle"]) == 0
    capsys.readouterr()
    options = [word for option in READ for word in ("--read", option.removeprefix("+data.read."))]
    assert main(["predict", "bundle", str(file), "--out", "out.csv", *options]) == 0
    assert (
        "".join(line.split("chose ")[1][0] for line in capsys.readouterr().out.splitlines() if "chose" in line)
        == "WATER"
    )
