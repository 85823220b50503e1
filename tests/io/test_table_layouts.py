"""Tables of samples with dates, counters and devices' own columns, and tables of any length."""

import datetime
import gzip
import pickle
import tracemalloc

import numpy as np
import openpyxl
import pytest

from eegdl import InputError
from eegdl.data.recordings import load, recordings_at
from eegdl.data.store import Store
from eegdl.io import read_recording
from eegdl.io.discovery import find_recordings
from tests.helpers import events
from tests.io.writers import eeg_of, noise, pulses, write_rows

N = 600
X = noise(N, 8)
CODES = pulses(N, {200: 2, 450: 1}).astype(int)
MARKED = [(200, "2"), (450, "1")]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def assert_reads(path, names, rate, expected=MARKED, **options):
    raw = read_recording(path, **options)
    found, microvolts = eeg_of(raw)
    assert (found if isinstance(names, list) else len(found), raw.info["sfreq"]) == (names, rate)
    np.testing.assert_allclose(microvolts.T, X[:, : len(found)], atol=1e-6)
    assert events(raw) == expected
    return raw


def moments(sfreq, pause=0):
    start = datetime.datetime(2020, 1, 31, 23, 59, 59)
    return [start + datetime.timedelta(seconds=i / sfreq + pause * (i >= 300)) for i in range(N)]


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%d %b %Y %H:%M:%S.%f", "%H:%M:%S.%f"],
)
@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_dates_give_the_rate_and_the_gaps_across_midnight(tmp_path, form, delimiter):
    rows = [
        [moment.strftime(form)[:-3], *x[:2], code] for moment, x, code in zip(moments(256, 30), X, CODES, strict=True)
    ]
    path = write_rows(tmp_path / "a.csv", [["Recorded", "Fz", "Cz", "marker"], *rows], delimiter)
    raw = assert_reads(path, ["Fz", "Cz"], 256, [MARKED[0], (300, "BAD_gap"), MARKED[1]])
    assert bool(raw.info["meas_date"]) == form.startswith("%Y")


@pytest.mark.parametrize("factor", [1e3, 1e6])
def test_muse_stamps_in_smaller_units(tmp_path, factor):
    rows = [[f"{(1.5e9 + i / 256) * factor:.3f}", *X[i, :4], CODES[i]] for i in range(N)]
    assert_reads(write_rows(tmp_path / "a.csv", [["timestamps", *MUSE, "Marker0"], *rows]), MUSE, 256)


def test_muse_stamps_that_a_spreadsheet_has_rounded_need_the_rate_and_still_show_a_pause(tmp_path):
    rows = [[int(1.5e9 + i / 100 + 9 * (i >= 300)), *X[i, :4], CODES[i]] for i in range(N)]
    path = write_rows(tmp_path / "a.csv", [["timestamps", *MUSE, "Marker"], *rows])
    with pytest.raises(InputError, match="sfreq=256"):
        read_recording(path)
    assert_reads(path, MUSE, 256, [MARKED[0], (300, "BAD_gap"), MARKED[1]], sfreq=256)


def test_a_muse_marker_column_that_starts_after_the_header(tmp_path):
    rows = [[f"{1.6e9 + i / 256:.3f}", *X[i, :4], *CODES[i : i + (i > 150)]] for i in range(N)]
    assert_reads(write_rows(tmp_path / "a.csv", [["timestamps", *MUSE], *rows]), MUSE, 256)


def test_mind_monitor(tmp_path):
    rows = [["TimeStamp", "Delta_TP9", *(f"RAW_{name}" for name in MUSE), "HSI_TP9", "Elements"]]
    for i, moment in enumerate(moments(256)):
        stamp = moment.isoformat(" ", "milliseconds")
        words = {0: ["/muse/event/connected"], 200: ["/muse/elements/blink", "/Marker/1"]}.get(i, [])
        rows += [[stamp, *[""] * 6, word] for word in words] + [[stamp, 0.7, *X[i, :4], 1]]
    assert_reads(write_rows(tmp_path / "a.csv", rows), MUSE, 256, [(200, "/Marker/1")])


def test_openvibe(tmp_path):
    cells = {200: ["32779:33285", "1:1", "0:0"], 450: ["33286", "2", "0"]}
    rows = [[i / 512, i // 32, *X[i, :2], *cells.get(i, [""] * 3)] for i in range(N)]
    header = ["Time:512Hz", "Epoch", "Fz", "Cz", "Event Id", "Event Date", "Event Duration"]
    expected = [(200, "32779"), (200, "33285"), (450, "33286")]
    assert_reads(write_rows(tmp_path / "a.csv", [header, *rows]), ["Fz", "Cz"], 512, expected)


@pytest.mark.parametrize(("count", "spare", "sfreq"), [(8, 13, 250), (4, 8, 200)])
def test_brainflow(tmp_path, count, spare, sfreq):
    rows = [[i % 256, *X[i, :count], *noise(spare, seed=i), 1.6e9 + i / sfreq, CODES[i]] for i in range(N)]
    assert_reads(write_rows(tmp_path / "BrainFlow-RAW_0.csv", rows, "\t"), count, sfreq)


def test_an_sd_cards_rows_with_a_slower_sensor_on_some(tmp_path):
    rows = [[(i + 90 * (i >= 300)) % 256, *X[i], *[0.1, 0.9, 0.4] * (i % 10 == 1)] for i in range(N)]
    assert_reads(write_rows(tmp_path / "a.csv", rows), 8, 250, [(300, "BAD_gap")], sfreq=250)


def test_a_unicorns_counter_shows_a_gap(tmp_path):
    header = [*(f"EEG {i + 1}" for i in range(8)), "Battery Level", "Counter", "Validation Indicator"]
    rows = [[*X[i], 66.7, i + 5000 * (i >= 300), 1] for i in range(N)]
    assert_reads(write_rows(tmp_path / "a.csv", [header, *rows]), 8, 250, [(300, "BAD_gap")], sfreq=250)


def test_a_time_in_a_remark_or_a_marker_is_no_clock(tmp_path):
    rows = [[X[i, 0], "at 10:00:00" * (i == 3), "go 10:00:01" * (i == 5)] for i in range(N)]
    assert_reads(
        write_rows(tmp_path / "a.csv", [["Fz", "notes", "marker"], *rows]), ["Fz"], 100, [(5, "go 10:00:01")], sfreq=100
    )


def test_with_no_header_an_odd_cell_costs_no_channel(tmp_path):
    rows = [list(x[:3]) for x in X]
    rows[0][1] = ""
    assert len(eeg_of(read_recording(write_rows(tmp_path / "a.csv", rows), sfreq=100))[0]) == 3
    with pytest.raises(InputError, match=r"line 1: '\(5.5\)' in the column column 2"):
        read_recording(write_rows(tmp_path / "a.csv", [[x[0], "(5.5)"] for x in X]), sfreq=100)


@pytest.mark.parametrize("has_info", [False, True])
def test_enobio(tmp_path, has_info):
    names = ["P7", "P4", "Cz", "Pz", "P3", "P8", "O1", "O2"]
    rows = [[*(1000 * X[i]).round().astype(int), 98, 0, 3, CODES[i], 1500000000000 + 2 * i] for i in range(N)]
    if has_info:
        listed = "".join(f"\tChannel {i + 1}: {name}\n" for i, name in enumerate(names))
        (tmp_path / "a.info").write_text(f"Number of EEG channels: 8\nEEG sampling rate: 500 Samples/second\n{listed}")
    assert_reads(write_rows(tmp_path / "a.easy", rows, "\t"), names if has_info else 8, 500)
    assert list(find_recordings(tmp_path)["recording"]) == ["a.easy"]


def test_a_stated_rate_that_the_stamps_contradict_is_reported(tmp_path, caplog):
    rows = [["Sampling rate: 500"], ["time", "Fz"], *([i / 250, X[i, 0]] for i in range(N))]
    assert_reads(write_rows(tmp_path / "a.csv", rows), ["Fz"], 500, [])
    assert "time stamps give 250 Hz" in caplog.text


def test_the_one_sheet_that_holds_a_table_is_read_and_of_two_one_is_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Subject", 7])
    for title in ("first run", "second run"):
        sheet = book.create_sheet(title)
        for row in [["time", "Fz", "marker"], *([i / 100, X[i, 0], CODES[i]] for i in range(N))]:
            sheet.append(row)
        book.save(tmp_path / f"{title}.xlsx")
    assert_reads(tmp_path / "first run.xlsx", ["Fz"], 100)
    with pytest.raises(InputError, match=r"first run, second run.*sheet="):
        read_recording(tmp_path / "second run.xlsx")
    assert_reads(tmp_path / "second run.xlsx", ["Fz"], 100, sheet="second run")


@pytest.mark.parametrize("block", [50, 333, 5000])
def test_a_table_reads_the_same_in_blocks_of_any_size(tmp_path, monkeypatch, block):
    rows = [[f"{i / 100 + 9 * (i >= 300):.2f}", *X[i, :2], '"a;b"' * bool(CODES[i])] for i in range(N)]
    path = write_rows(tmp_path / "a.csv", [["time", "Fz", "Cz", "marker"], *rows[:40], [], *rows[40:]], ";")
    path.write_text(path.read_text().replace(".", ","))
    monkeypatch.setattr("eegdl.io.table_samples.BLOCK", block)
    for module in ("table_samples", "clocks", "codes", "lazy"):
        monkeypatch.setattr(f"eegdl.io.{module}.CHUNK", 100)
    raw = assert_reads(path, ["Fz", "Cz"], 100, [(200, "a;b"), (300, "BAD_gap"), (450, "a;b")])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(raw)).get_data(), raw.get_data())
    path.write_text(path.read_text().replace("13,99;", "13,99;x"))
    with pytest.raises(InputError, match="line 502: 'x"):
        read_recording(path)


@pytest.mark.slow
def test_memory_does_not_grow_with_a_tables_length(tmp_path, monkeypatch):
    monkeypatch.setattr("eegdl.io.table_samples.BLOCK", 1 << 16)
    monkeypatch.setattr("eegdl.io.sample_tables.HEAD", 1 << 12)
    for module in ("io.table_samples", "io.clocks", "io.codes", "io.lazy", "io.tidy", "data.recordings"):
        monkeypatch.setattr(f"eegdl.{module}.CHUNK", 1 << 14)
    rows = "".join(",".join(map(str, x)) + ",0\n" for x in X)
    peaks = []
    for copies in (60, 60, 600):
        path = tmp_path / f"{len(peaks)}.csv.gz"
        path.write_bytes(gzip.compress(("a,b,c,d,e,f,g,h,marker\n" + rows * copies).encode(), 1))
        tracemalloc.start()
        stored = load(recordings_at(path, sfreq=100)[0], Store(tmp_path / "store"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(stored.samples) == N * copies
    assert peaks[2] < 1.2 * peaks[1]


def test_a_line_with_no_end_is_refused(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"Cz,Pz\n" + b"1.5,2\n" * 200 + b"1" * 20_000_000, 1))
    with pytest.raises(InputError, match="millions of characters"):
        read_recording(tmp_path / "a.csv.gz", sfreq=100)
