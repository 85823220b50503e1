"""Labels as tables and markers have them, and folds that lack a class."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import eegdl
from eegdl import InputError
from eegdl.data.labels import Labeller
from eegdl.data.placing import Window
from eegdl.data.recordings import recordings_at
from eegdl.data.windowing import cut_windows
from eegdl.training import DecoderClassifier
from tests.helpers import as_recording, make_raw
from tests.io.writers import noise, write_rows

SLIDING = Window(0, 5, step=5)


def by_recording(labels):
    recordings = [as_recording(make_raw(seed=i), f"r{i}", f"s{i}", label=label) for i, label in enumerate(labels)]
    return cut_windows(recordings, SLIDING, Labeller())


@pytest.mark.parametrize("missing", ["n/a", "NA", "NaN", "#N/A", "null", "?"])
def test_a_label_that_is_not_known_is_no_class(caplog, missing):
    windows = by_recording(["patient", missing, "none", missing])
    assert (windows.classes, list(windows.table["recording"].unique())) == (("none", "patient"), ["r0", "r2"])
    assert (
        f"8 windows of 2 recording(s) have the label {missing}, which is no class. They are left out: r1, r3"
        in caplog.text
    )


def test_epochs_with_no_label_are_left_out_or_refused(tmp_path):
    x, y = noise(6, 2, 100), [0, 1, np.nan, 1, 0, np.nan]
    np.savez(tmp_path / "a.npz", x=x, y=y, sfreq=100)
    windows = cut_windows(recordings_at(tmp_path / "a.npz"), Window(0, 1), Labeller())
    assert list(windows.table["label"]) == ["0", "1", "1", "0"]
    with pytest.raises(InputError, match="Some labels are NaN"):
        DecoderClassifier(sfreq=100).fit(x, y)


def test_spellings_of_one_number_are_one_class():
    windows = by_recording(["1", "0.0", "1.0", "0", "2,50", "2.5", "01", "3.0"])
    assert windows.classes == ("0", "1", "2.5", "3.0")
    assert list(windows.y[::4]) == [1, 0, 1, 0, 2, 2, 1, 3]


def test_a_subject_that_is_not_known_is_refused(tmp_path):
    make_raw().save(tmp_path / "a_raw.fif")
    with pytest.raises(InputError, match="line 2, has no subject"):
        recordings_at(write_rows(tmp_path / "list.csv", [["file", "subject"], ["a_raw.fif", "n/a"]]))


def around(markers):
    events = {"flash": "nontarget", "common": "nontarget", "rare": "target"}
    return cut_windows([as_recording(make_raw(markers))], Window(0, 0.5), Labeller(events)).table


def test_a_sample_with_two_classes_gives_no_window_and_one_with_a_class_twice_gives_one(caplog):
    table = around([(1, "flash"), (1, "common"), (2, "rare"), (3, "flash"), (3, "rare"), (4, "flash")])
    assert list(zip(table["onset"], table["label"], strict=True)) == [(1, "nontarget"), (2, "target"), (4, "nontarget")]
    assert "1 samples have markers of two classes (flash (1×), rare (1×)), at 3 s" in caplog.text


def test_a_class_whose_markers_all_come_with_anothers_is_refused():
    with pytest.raises(InputError, match=r"2 samples have markers of two classes .* at 2, 3 s.*class target"):
        around([(1, "common"), (2, "flash"), (2, "rare"), (3, "flash"), (3, "rare")])


def test_a_joined_marker_whose_parts_are_two_classes_is_named(caplog):
    around([(1, "flash/common"), (2, "rare")])
    assert not caplog.text
    around([(1, "flash/rare"), (2, "common")])
    assert "The parts of the marker flash/rare stand for two classes" in caplog.text


def night(stages, seed):
    """Simulated sleep, in which each stage of 16 s has a rhythm of its own."""
    raw = make_raw([(16 * i, 16, stage) for i, stage in enumerate(stages)], 16 * len(stages), seed=seed)
    frequencies = np.repeat([{"W": 20, "N": 10, "D": 3}[stage] for stage in stages], 1600)
    return raw.apply_function(lambda x: x + 2e-6 * np.sin(2 * np.pi * frequencies * raw.times))


@pytest.mark.slow
def test_folds_that_lack_a_class_are_scored_over_those_that_they_have(tmp_path):
    nights = {"a": "WNDWND", "b": "WNDDNW", "c": "WNNWWN", "d": "NNNNNN", "e": "WNWNWN"}
    recipe = eegdl.recipe("spectral", "data.length=4", "data.step=4", "split=by_subject")
    sources = {name: night(stages, seed) for seed, (name, stages) in enumerate(nights.items())}
    windows = eegdl.load_windows(sources, recipe, events={stage: stage for stage in "WND"})
    results = eegdl.cross_validate(recipe, windows, output_dir=tmp_path / "run", progress=False)
    rows = results.predictions.query("model == @recipe.name")
    assert len(rows) == len(windows) == 120
    aucs = [
        np.mean([roc_auc_score(own["label"] == stage, own[f"p_{stage}"]) for stage in set(nights[subject])])
        for subject, own in rows.groupby("subject")
        if subject != "d"
    ]
    assert results.scores.loc[recipe.name, "auc"] == pytest.approx(np.mean(aucs))
    assert results.scores.notna().all(axis=None)
    assert "lack a class: c (D), d (D, W), e (D)" in (tmp_path / "run/report.html").read_text("utf-8")
