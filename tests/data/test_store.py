import gc
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from eegdl import InputError, nn
from eegdl.data.labels import Labeller
from eegdl.data.mapped import Mapped
from eegdl.data.placing import Window
from eegdl.data.recordings import recordings_at
from eegdl.data.store import Store, code_digest
from eegdl.data.windowing import cut_windows
from eegdl.io import reader
from eegdl.nn.pipeline import Pipeline
from eegdl.training.feature_cache import FeatureCache
from tests.helpers import write_edf

X = np.random.default_rng(0).integers(-50, 50, 2000)
FORMAT_1_FINGERPRINT = "f6e4ff40558be5673eb7b51cefc013a87be41211d47bf1424655212469a6c84d"


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture
def cut(tmp_path, store, monkeypatch):
    """Cut a small recording's windows; `cut.reads` counts how often its file was parsed."""
    write_edf(tmp_path / "a.edf", {"Cz": X, "Pz": 0 * X})
    (tmp_path / "a_events.csv").write_text("onset,marker\n2,target\n9,nontarget\n")

    def run(tmax=1.0, store=store, **options):
        return cut_windows(recordings_at(tmp_path / "a.edf", **options), Window(0, tmax), Labeller(), store=store)

    def counting(*arguments, original=reader.open_file):
        run.reads += 1
        return original(*arguments)

    run.reads = 0
    monkeypatch.setattr(reader, "open_file", counting)
    return run


def test_a_second_run_reads_no_raw_file_whatever_its_windows(cut, caplog, monkeypatch):
    time.sleep(0.1)
    first = cut()
    caplog.clear()
    monkeypatch.setattr("hashlib.file_digest", lambda *_: pytest.fail("the file was hashed again"))
    second, longer = cut(), cut(tmax=2)
    assert (cut.reads, longer.x.shape) == (1, (2, 2, 200))
    assert first.fingerprint() == second.fingerprint() == cut(store=None).fingerprint()
    np.testing.assert_allclose(second.x[0][0], X[200:300] - X[200:300].mean(), atol=1e-5)
    assert "Dead channels: Pz" in caplog.text


def test_a_changed_file_event_table_or_option_is_read_again(cut, tmp_path):
    before, seen = cut().x[0], (tmp_path / "a.edf").stat()
    write_edf(tmp_path / "a.edf", {"Cz": -X, "Pz": 0 * X})
    os.utime(tmp_path / "a.edf", ns=(seen.st_atime_ns, seen.st_mtime_ns))
    np.testing.assert_allclose(cut().x[0], -before, atol=1e-5)
    (tmp_path / "a_events.csv").write_text("onset,marker\n3,target\n9,nontarget\n")
    assert cut().table["onset"][0] == 3
    cut(partial=True)
    assert cut.reads == 4


def test_a_corrected_header_gives_new_features_and_another_fingerprint(tmp_path, store):
    def features(names):
        write_edf(tmp_path / "a.edf", dict(zip(names, [X, 2 * X], strict=True)))
        (tmp_path / "a_events.csv").write_text("onset,marker\n2,target\n9,nontarget\n")
        windows = cut_windows(recordings_at(tmp_path / "a.edf"), Window(0, 1), Labeller(), ["Cz"], store=store)
        cache = FeatureCache(windows, torch.device("cpu"), store, shared=True)
        return cache.features(Pipeline(windows.signal, []))[:], windows.fingerprints()

    (before, old), (after, new) = features(["Cz", "Pz"]), features(["Pz", "Cz"])
    np.testing.assert_allclose(after, 2 * before, atol=1e-4)
    assert old[0] != new[0]
    assert new[1] == FORMAT_1_FINGERPRINT


def test_an_edited_stage_of_ones_own_is_computed_again_inside_branches_too(cut, store):
    def features(gain):
        class Gain(nn.Stage):
            def transform(self, x):
                return gain * x

        pipeline = Pipeline(windows.signal, [nn.Branches([[Gain()]])])
        return FeatureCache(windows, torch.device("cpu"), store, shared=True).features(pipeline)[:]

    windows = cut()
    np.testing.assert_allclose(features(2), 2 * features(1))


@pytest.mark.parametrize("suffix", ["f32", "json"])
def test_a_damaged_entry_is_made_again(cut, store, suffix):
    before = cut().x[:]
    (file,) = store.root.glob(f"signals/*.{suffix}")
    file.write_bytes(file.read_bytes()[:100])
    np.testing.assert_array_equal(cut().x[:], before)
    assert cut.reads == 2


def test_jobs_that_share_a_store_make_an_entry_once_and_never_see_half_of_it(store):
    made = []

    def make(summary):
        made.append(summary)
        for i in range(5):
            time.sleep(0.02)
            yield np.full((2, 3), i)

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: store.fetch("test", "key", make)[0][:].sum(), range(4)))
    assert (len(made), results) == (1, [60] * 4)


def test_a_failed_write_leaves_no_entry(store):
    def make(summary):
        yield np.ones((2, 3))
        raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match=r"No space left.*data\.store"):
        store.fetch("test", "key", make)
    assert [file.name for file in store.root.glob("test/*") if file.suffix != ".lock"] == []


def test_large_features_are_mapped_from_the_store_and_shared_between_runs(cut, store, monkeypatch):
    windows, cpu = cut(), torch.device("cpu")
    pipeline = Pipeline(windows.signal, [nn.Butterworth(1, 20)])
    expected = FeatureCache(windows, cpu).features(pipeline)
    monkeypatch.setattr("eegdl.nn.pipeline._BATCH", 10)
    stored = FeatureCache(windows, cpu, store).features(pipeline)
    assert isinstance(stored, Mapped)
    np.testing.assert_allclose(stored[:], expected, atol=1e-4)
    assert FeatureCache(windows, cpu, store).features(pipeline).path == stored.path
    assert (
        FeatureCache(windows, cpu, store).features(Pipeline(windows.signal, [nn.Butterworth(1, 30)])).path
        != stored.path
    )


def zero(file, start, size):
    with file.open("r+b") as opened:
        opened.seek(start)
        opened.write(bytes(size))


VALUES = np.random.default_rng(0).standard_normal((50_000, 7), np.float32)


def fetch(store, made):
    return store.fetch("test", "key", lambda _: made.append(1) or np.array_split(VALUES, 13))[0]


@pytest.mark.parametrize(("start", "size"), [(300_000, 1 << 17), (0, 1), (VALUES.nbytes - 4, 4), (VALUES.nbytes, 4)])
def test_an_entry_that_was_written_over_is_made_again_though_its_size_and_date_are_kept(store, start, size):
    made = []
    file = fetch(store, made).path
    status = file.stat()
    time.sleep(0.02)
    zero(file, start, size)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    np.testing.assert_array_equal(fetch(store, made)[:], VALUES)
    assert len(made) == 2


@pytest.mark.parametrize("rows", [slice(18_000, 19_000), np.array([3, 18_760])], ids=["slice", "scattered"])
def test_damage_that_the_file_system_does_not_show_is_found_as_it_is_read(store, monkeypatch, rows):
    monkeypatch.setattr("eegdl.data.store._stamp_of", str)  # The path, with no size or time.
    made = []
    zero(fetch(store, made).path, 28 * 18_760, 4)
    array = fetch(store, made)
    np.testing.assert_array_equal(array[:5000], VALUES[:5000])
    with pytest.raises(InputError, match="does not hold what was written"):
        array[rows]
    np.testing.assert_array_equal(fetch(store, made)[:], VALUES)
    assert len(made) == 2


def test_a_start_reads_no_entry_unless_it_was_touched_and_a_copied_store_is_kept(store, tmp_path, monkeypatch):
    made, sweeps = [], []
    fetch(store, made)
    monkeypatch.setattr(Mapped, "is_whole", lambda self, original=Mapped.is_whole: sweeps.append(1) or original(self))
    fetch(store, made)
    assert not sweeps
    copy = Store(shutil.copytree(store.root, tmp_path / "copy"))
    fetch(copy, made)
    fetch(copy, made)
    assert (len(made), len(sweeps)) == (1, 1)


def test_a_changed_digit_in_an_entrys_description_is_found(cut, store):
    before = cut().table
    (file,) = store.root.glob("signals/*.json")
    file.write_text(file.read_text().replace("[200, 900]", "[200, 700]"))
    assert cut().table.equals(before)
    assert cut.reads == 2


def test_an_edit_to_one_reader_leaves_the_entries_of_other_formats(cut, tmp_path, store, monkeypatch):
    def edit(module):
        def edited(*names):
            return code_digest(*names) + module * (module in names)

        monkeypatch.setattr("eegdl.data.recordings.code_digest", edited)
        cut()
        return cut.reads

    cut()
    assert [edit(name) for name in ("io/xdf.py", "io/devices/muse.py", "data/splits.py")] == [1, 1, 1]
    assert [edit(name) for name in ("io/edf.py", "io/tidy.py", "data/recordings.py")] == [2, 3, 4]


def test_the_features_of_a_stage_of_ones_own_lie_on_disk_for_as_long_as_they_are_used(cut, store, monkeypatch):
    class Double(nn.Stage):
        def transform(self, x):
            return 2 * x

    windows = cut()
    monkeypatch.setattr("eegdl.nn.pipeline._BATCH", 10)
    features = FeatureCache(windows, torch.device("cpu"), store).features(Pipeline(windows.signal, [Double()]))
    assert isinstance(features, Mapped)
    np.testing.assert_array_equal(features[:], 2 * windows.x[:])
    del features
    gc.collect()
    assert not list(store.root.glob("features/*"))
