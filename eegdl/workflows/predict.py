"""``eegdl predict``: a bundle's decisions on recordings, cut as in training and decided as in the live client."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from eegdl.client import Bundle
from eegdl.client.decisions import Decider, Event
from eegdl.client.stream_buffer import Cut
from eegdl.data.labels import Unlabelled
from eegdl.data.recordings import Recording, recordings_at
from eegdl.data.store import Store, cache_home
from eegdl.data.windowing import Window, cut_windows
from eegdl.errors import InputError
from eegdl.runs.folder import write_csv
from eegdl.workflows.inspect import reader_options
from eegdl.workflows.notes import noting, say


def _events(recording: Recording, decider: Decider, only: Sequence[str] | None) -> Iterator[Event]:
    bundle = decider.bundle
    metadata = decider.bundle.metadata
    window = Window(metadata["window"][0], metadata["window"][1], metadata["margins"][0], metadata["step"])
    labeller = Unlabelled(stimuli=only)
    windows = cut_windows([recording], window, labeller, bundle.channels, None, bundle.sfreq, Store(cache_home()))
    cuts = [(time, marker, -1) for time, marker in labeller.comments]
    cuts += zip(windows.table["onset"], windows.table["stimulus"], range(len(windows)), strict=True)
    for time, marker, row in sorted(cuts, key=lambda cut: cut[0]):
        x = None if row < 0 else windows.x[np.array([row])][0]
        yield from decider.decide(Cut(time, marker, x))
    yield from decider.end_trial()


def run(
    bundle: str,
    path: str,
    out: str,
    read: Sequence[str],
    only: Sequence[str] | None,
    symbols: Sequence[str] | None,
    confidence: float,
    pause: float | None,
) -> None:
    model = Bundle(bundle)
    file = Path(out).expanduser()
    rows = []
    if file.exists() or not file.absolute().parent.is_dir():
        raise InputError(f"{file} already exists, or its folder does not. Choose another --out.")
    with noting():
        for recording in recordings_at(path, **reader_options(read)):
            for event in _events(recording, Decider(model, symbols, confidence, pause), only):
                if event["type"] == "window":
                    row = {"recording": recording.name, "onset": event["time"], "marker": event["marker"]}
                    row["predicted"] = event["predicted"]
                    row |= {f"p_{name}": p for name, p in event["p"].items()}
                    if model.metadata["alarm"]:
                        row["alarm"] = False
                    rows.append(row)
                elif event["type"] == "alarm":
                    rows[-1]["alarm"] = True
                    say(f"{recording.name}: alarm in the window from {event['time']:g} s")
                elif event["type"] == "choice":
                    sure = f"posterior {event['posterior']:.3f} after {event['flashes']} flashes"
                    say(f"{recording.name}: chose {event['symbol']} ({sure})")
    if not rows:
        raise InputError(f"{path} has too few windows for one average of {model.metadata['average']}.")
    write_csv(file, pd.DataFrame(rows))
    say(f"{len(rows):,} windows: {file}")
