"""Workers that read long recordings and compute their features give what one process gives."""

import functools
import os
import shutil
import time
from collections import Counter

import numpy as np
import pytest

from eegdl import InputError
from eegdl.commands.fixed_features import fixed_features
from eegdl.config.composing import compose
from eegdl.config.data import windows_for_config
from eegdl.data import recordings
from eegdl.data.store import Store
from eegdl.experiment import reading
from eegdl.notes import noting
from eegdl.training import feature_cache, prefetch
from eegdl.training.workers import can_fork, side_by_side
from tests.helpers import make_raw, write_edf

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not can_fork(), reason="workers need Linux with no GPU")]


@pytest.fixture
def config_with(tmp_path, monkeypatch):
    """Four small files, which count as long. Each process that reads one, or takes a batch, leaves its number."""
    monkeypatch.setattr(reading, "_FEWEST_BYTES", 1)
    monkeypatch.setattr(feature_cache, "batch_size", lambda shape: 2)

    def noted(call, *arguments):
        (tmp_path / f"{call.__name__}-{os.getpid()}").touch()
        return call(*arguments)

    monkeypatch.setattr(recordings, "_convert", functools.partial(noted, recordings._convert))
    monkeypatch.setattr(prefetch, "take", functools.partial(noted, prefetch.take))
    (tmp_path / "data").mkdir()
    for seed in range(4):
        raw = make_raw([(onset, "ab"[onset % 2]) for onset in range(1, 19)], channels=("Cz", "Pz", "Oz"), seed=seed)
        raw.apply_function(lambda x: 0 * x, picks="Oz").save(tmp_path / f"data/{seed}_raw.fif")
    settings = f"data.path={tmp_path}/data", "data.events={a:a,b:b}", "model=mlp"
    return lambda workers: compose(*settings, f"workers={workers}", f"data.store={tmp_path}/store-{workers}")


def test_the_features_and_the_notes_are_those_of_one_process(config_with, tmp_path):
    results = []
    for workers in (2, 1, 0):
        with noting(show=False) as notes:
            config = config_with(workers)
            results.append((fixed_features(config, windows_for_config(config)), notes))
        here = [(tmp_path / f"{name}-{os.getpid()}").exists() for name in ("_convert", "take")]
        assert here == [workers < 2] * 2
        np.testing.assert_array_equal(results[0][0], results[-1][0])
        assert results[0][1] == results[-1][1]
    assert any("Dead channels: Oz" in note for note in results[0][1])


def test_a_damaged_file_gets_the_same_error(config_with, tmp_path):
    shutil.copy(__file__, tmp_path / "data/2_raw.fif")
    with pytest.raises(InputError, match=r"2_raw\.fif cannot be read"):
        windows_for_config(config_with(2))


def test_processes_that_share_a_store_each_read_some_of_the_files_and_none_twice(tmp_path, monkeypatch):
    def slowly(recording, summary, convert=recordings._convert):
        (tmp_path / f"read {recording.name} {os.getpid()}").touch()
        time.sleep(0.02)
        return convert(recording, summary)

    monkeypatch.setattr(recordings, "_convert", slowly)
    for seed in range(64):
        write_edf(tmp_path / f"{seed}.edf", {"Cz": np.random.default_rng(seed).integers(-50, 50, 500)})
    job = functools.partial(reading.read_ahead, recordings.recordings_at(tmp_path), Store(tmp_path / "store"), 0)
    list(side_by_side([job, job], 2))
    counts = Counter(file.name.split()[2] for file in tmp_path.glob("read *"))
    assert (len(counts), counts.total()) == (2, 64)
    assert min(counts.values()) >= 10
