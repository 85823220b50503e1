"""Spelling with no labels beside a calibrated model, and finding responses with no markers beside templates.

python -m benchmarks.spelling DATA [--figure docs/spelling.png]
"""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegdl.cli import main as eegdl
from eegdl.client.flashes import flash_codes
from eegdl.client.learner import Learner
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.commands.spell import PlayedRecordings, spelled
from eegdl.commands.trained import open_model
from eegdl.data.recordings import recordings_at
from eegdl.io import read_recording
from eegdl.notes import noting

_REPETITIONS = (1, 2, 3, 5, 8, 10, 12, 15)
_CODES = flash_codes("columns_rows")
_SPELLING = "data.flashes=columns_rows", "+data.read={sfreq:256,signal:[train,test],markers:[ch10,ch11]}"


def _run(*words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if eegdl(list(map(str, words))):
            raise SystemExit(f"eegdl {words[0]} failed.")


def _train(folder: Path, *overrides: str) -> Path:
    _run("train", *overrides, "baselines=none", "logger=csv", "relevance=0", f"output_dir={folder}")
    return folder


def spelling(data: Path, scratch: Path) -> pd.DataFrame:
    """The letters that are right, by method and repetitions. It prints the figures of early stopping."""
    path = data / "p300-spelling"
    choices = pd.read_csv(_train(scratch / "own", f"data.path={path}", *_SPELLING) / "choices.csv", dtype=str)
    choices["right"] = choices["chosen"] == choices["target"]
    recordings = recordings_at(path, sfreq=256, signal=["train", "test"], markers="ch10")  # With no target flags.
    rows = []
    stops = []
    for recording in recordings:
        own = choices[choices["subject"] == recording.subject]
        whole = own[own["repetitions"] == "all"]
        text = whole["target"].to_numpy()[np.argsort(whole["trial"].astype(int).to_numpy())]
        others = ",".join(other.subject for other in recordings if other is not recording)
        pool = _train(scratch / others.replace(",", ""), f"data.path={path}", *_SPELLING, f"data.subjects=[{others}]")
        for count in _REPETITIONS:
            rows.append((recording.subject, "calibrated", count, own["right"][own["repetitions"] == str(count)].sum()))
        for name, model in {"no labels": None, "no labels, from others' model": open_model(pool, None, ())}.items():
            for count in _REPETITIONS:
                letters = spelled([recording], Learner(model, confidence=1, flashes=_CODES, repetitions=count))
                rows.append((recording.subject, name, count, (letters["symbol"] == text).sum()))
                rows.append((recording.subject, f"{name}, as first typed", count, (letters["typed"] == text).sum()))
            events = StreamDecoder(Learner(model, flashes=_CODES)).decode(PlayedRecordings([recording]).chunks())
            chosen = [event for event in events if event["type"] == "choice"]
            stops += [
                {**event, "method": name, "right": event["symbol"] == symbol}
                for event, symbol in zip(chosen, text, strict=True)
            ]
    by_certainty = pd.DataFrame(stops).groupby(["method", "sure"])
    print(by_certainty.agg(letters=("right", "size"), right=("right", "sum"), flashes=("flashes", "mean")))
    table = pd.DataFrame(rows, columns=["subject", "method", "repetitions", "right"])
    print(table[table["repetitions"] == _REPETITIONS[-1]].pivot(index="method", columns="subject", values="right"))
    return table.pivot_table("right", "method", "repetitions", "sum")


def draw(curves: pd.DataFrame, file: Path) -> None:
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for method, counts in curves.iterrows():
        is_first = str(method).endswith("typed")
        colour = "k" if method == "calibrated" else "C1" if "others" in str(method) else "C0"
        axes.plot(counts, ":" if is_first else "o-", color=colour, label=method, markersize=4)
    axes.set(xlabel="Repetitions of each row and column", ylabel="Letters right, of 30", ylim=(0, 31))
    axes.set_xticks(curves.columns)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize="small", loc="lower right")
    figure.savefig(file, dpi=110)


def scanning(data: Path, scratch: Path) -> pd.DataFrame:
    """From the first two runs of the Emotiv speller to the others. A template's time is its peak's, not the onset."""
    runs = sorted((data / "p300-emotiv").glob("*.fif"))
    events = "data.events={1:target,2:nontarget}"
    trained = _train(scratch / "emotiv", f"data.path='{data}/p300-emotiv/*run-[12]*'", events)
    library = "--library", scratch / "p7.npz"
    for file in runs[:2]:
        _run("templates", "add", file, *library, "--markers", "1", "--out", scratch / file.stem)
    rows = []
    for file in runs[2:]:
        raw = read_recording(file)
        targets = raw.annotations.onset[raw.annotations.description == "1"] - raw.first_time
        _run("scan", trained, file, "--out", scratch / f"{file.stem}.csv")
        _run("templates", "detect", file, *library, "--out", scratch / file.stem)
        onsets = pd.read_csv(scratch / f"{file.stem}.csv")["onset"].to_numpy()
        peaks = pd.read_csv(scratch / file.stem / "detections.csv")["time"].to_numpy()
        for method, times, reach in (("scan", onsets, 0.1), ("templates", peaks - 0.5, 0.5)):
            hits = np.abs(times[:, None] - targets) <= reach
            chance = (np.abs(raw.times[:, None] - targets) <= reach).any(1).mean()
            rows.append(
                (method, len(targets), hits.any(0).sum(), len(times), hits.any(1).sum(), chance / len(runs[2:]))
            )
    columns = ["method", "targets", "found", "detections", "right", "chance"]
    return pd.DataFrame(rows, columns=columns).groupby("method").sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    parser.add_argument("--figure", type=Path, help="where to draw the curves")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, noting(show=False):
        print(scanning(options.data.resolve(), Path(scratch)))
        curves = spelling(options.data.resolve(), Path(scratch))
    print(curves.to_string())
    if options.figure:
        draw(curves, options.figure)


if __name__ == "__main__":
    main()
