"""Tables and vendors' text files, generated: however they are saved, they read as what was written."""

import gzip

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eegdl import InputError
from eegdl.io import read_recording
from eegdl.io.discovery import find_recordings
from tests.helpers import events, make_raw

reusing = settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
EMOTIV = ["AF3", "F7", "T7", "P7"]
N = 300
STYLES = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from([",", ", ", ";", "\t"]),
        "comma": st.booleans(),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "blank": st.booleans(),
        "gzip": st.booleans(),
    }
)


def save(path, above, rows, style):
    def cell(value):
        return (
            str(value).replace(".", ",")
            if style["comma"] and "," not in style["delimiter"] and isinstance(value, float)
            else str(value)
        )

    lines = [style["delimiter"].join(map(cell, row)) for row in rows]
    if style["blank"]:
        lines = [*lines[:2], "", *lines[2:], ""]
    content = (style["newline"].join([*above, *lines]) + style["newline"]).encode(style["encoding"])
    path = path.with_name(path.name + ".gz") if style["gzip"] else path
    path.write_bytes(gzip.compress(content) if style["gzip"] else content)
    return path


def form(kind, x, marker):
    """The lines above a file's table, the table, and its rate."""
    rows = [(i, [*map(float, values)], 7 * (i == marker)) for i, values in enumerate(x)]
    if kind == "plain":
        return ["Séance 1", ""], [[" TIME (ms)", *EMOTIV, "Marker"], *([4.0 * i, *v, m] for i, v, m in rows)], 250
    if kind == "plain with a stated rate":
        return ["# Sampling rate: 500 Hz"], [["", *EMOTIV, "event"], *([i, *v, m or ""] for i, v, m in rows)], 500
    if kind == "muse":
        return (
            [],
            [
                ["timestamps", "TP9", "AF7", "AF8", "TP10", "Marker0"],
                *([round(1e9 + i / 256, 3), *v, m] for i, v, m in rows),
            ],
            256,
        )
    if kind == "testbench":
        title = f"title:x, sampling:128, labels:COUNTER {' '.join(EMOTIV)} GYROX MARKER CQ_AF3, chan:8, units:emotiv"
        return [title], [[i % 129, *v, 2000, m, 4] for i, v, m in rows], 128
    if kind == "emotivpro":
        header = [
            "Timestamp",
            "EEG.Counter",
            *(f"EEG.{name}" for name in EMOTIV),
            "MarkerIndex",
            "MarkerValueInt",
            "CQ.AF3",
        ]
        body = ([1e9 + i / 256, i % 256, *v, 1 if m else "", m or "", 4] for i, v, m in rows)
        return [f"title:x, sampling rate:eeg_256;mot_64, samples:{N}"], [header, *body], 256
    above = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 200.0 Hz"]
    if kind == "openbci 2":
        return above, [[i % 201, *v, 0.0, 0.5, 1.0, "12:00:01.329"] for i, v, _ in rows], 200
    header = ["Sample Index", *(f"EXG Channel {i}" for i in range(4)), "Other", "Other", "Timestamp", "Marker Channel"]
    return above, [header, *([i % 201, *v, 0.0, 0.0, 1.6e9 + i // 10 / 20, m] for i, v, m in rows)], 200


KINDS = ["plain", "plain with a stated rate", "muse", "testbench", "emotivpro", "openbci 2", "openbci 5"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@reusing
@given(style=STYLES, seed=st.integers(0, 999), marker=st.integers(1, N - 1))
def test_signals_read_as_written(tmp_path, kind, style, seed, marker):
    x = np.random.default_rng(seed).normal(0, 40, (N, 4)).round(3)
    above, rows, sfreq = form(kind, x, marker)
    raw = read_recording(save(tmp_path / "a.csv", above, rows, style))
    assert raw.info["sfreq"] == sfreq
    np.testing.assert_allclose(1e6 * raw.get_data("eeg").T, x)
    assert events(raw) == ([] if kind == "openbci 2" else [(marker, "7")])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "stated" not in kind])
def test_lost_samples_are_a_gap(tmp_path, kind):
    above, rows, _ = form(kind, np.random.default_rng(0).normal(0, 40, (N + 60, 4)), -1)
    header = len(rows) - N - 60
    style = {"delimiter": ",", "comma": False, "encoding": "utf-8", "newline": "\n", "blank": False, "gzip": False}
    raw = read_recording(save(tmp_path / "a.csv", above, rows[: header + 50] + rows[header + 110 :], style))
    assert events(raw) == [(50, "BAD_gap")]


@pytest.mark.parametrize("kind", KINDS)
@reusing
@given(place=st.floats(0, 1), junk=st.binary(max_size=8), cut=st.booleans())
def test_damage_gives_a_recording_or_a_message_that_names_the_file(tmp_path, kind, place, junk, cut):
    above, rows, _ = form(kind, np.ones((N, 4)).cumsum(0), 5)
    content = "\n".join([*above, *(",".join(map(str, row)) for row in rows)]).encode()
    at = int(place**3 * len(content))
    (tmp_path / "a.csv").write_bytes(content[:at] + junk + (b"" if cut else content[at:]))
    try:
        outcome = f"a.csv has {read_recording(tmp_path / 'a.csv').n_times <= N + 2 * len(junk)}"
    except InputError as error:
        outcome = str(error)
    assert "a.csv" in outcome
    assert outcome != "a.csv has False"


@reusing
@given(
    style=STYLES, names=st.lists(st.sampled_from(["target", "007", "Ärger", "NA", "left hand"]), min_size=1, max_size=9)
)
def test_event_tables_read_as_written(tmp_path, style, names):
    make_raw().save(tmp_path / "a_raw.fif", overwrite=True, verbose="error")
    rows = [["Onset (s)", "Duration", "Trial Type"], *([1.25 * i + 1, "n/a", name] for i, name in enumerate(names))]
    table = save(tmp_path / "e.csv", ["My events"], rows, style)
    assert events(read_recording(tmp_path / "a_raw.fif", events=table)) == [
        (125 * i + 100, n) for i, n in enumerate(names)
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Cz,Pz\n1,2\n3,4\n", {}, "does not state one sampling rate"),
        ("time,Cz\n0,1\n4,2\n8,1\n", {}, "Name its unit"),
        ("Cz,Pz\n1,5,2,5\n3,5,4,5\n", {"sfreq": 9}, "more cells"),
        ("Cz;Pz\n1.000,5;2\n3;4\n4;5\n", {"sfreq": 9}, "line 2.*'1.000,5'"),
        ("Cz,Pz,Oz\n#DIV/0!,1,2\n3,4,5\n6,7,8\n", {"sfreq": 9}, "line 2: .#DIV"),
        ("just words\n", {}, "neither a table of samples"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, options, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "a.csv", **options)


def test_a_plain_table_with_no_header_with_units_or_with_nan(tmp_path):
    (tmp_path / "a.txt").write_text("1.5  2\nNaN NaN\n-3  4\n5 6\n")
    np.testing.assert_allclose(
        read_recording(tmp_path / "a.txt", sfreq=9, unit="V").get_data().T, [[1.5, 2], [np.nan] * 2, [-3, 4], [5, 6]]
    )
    (tmp_path / "b.csv").write_text("Cz (mV),Pz_uV,state\n1,2,open\n3,4,open\n")
    raw = read_recording(tmp_path / "b.csv", sfreq=9)
    assert raw.ch_names == ["Cz", "Pz"]
    np.testing.assert_allclose(raw.get_data()[:, 0], [1e-3, 2e-6])


def test_a_workbook_of_recordings_keeps_007(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Study"], [], ["File", "Subject"], ["a.edf", 7], ["b.edf", "008"]):
        book.active.append(row)
    book.active["B4"].number_format = "000"
    book.save(tmp_path / "recordings.xlsx")
    for name in ("a.edf", "b.edf"):
        (tmp_path / name).touch()
    assert list(find_recordings(tmp_path)["subject"]) == ["007", "008"]
