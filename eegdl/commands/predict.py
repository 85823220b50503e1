"""``eegdl predict``: a bundle's decisions on recordings, cut as in training and decided as in the live client."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdl.client import Bundle
from eegdl.client.bundle import Model
from eegdl.client.decisions import Decider
from eegdl.client.session import StreamSession
from eegdl.client.stream_buffer import Cut
from eegdl.client.trials import Event
from eegdl.commands.reader_options import reader_options, with_read_option
from eegdl.data.labels import Unlabelled
from eegdl.data.markers import counted
from eegdl.data.placing import Window, place_windows
from eegdl.data.recordings import Recording, load, load_all, recordings_at
from eegdl.data.store import Store
from eegdl.data.timeline import timeline_of
from eegdl.errors import InputError, listing
from eegdl.evaluation.suitability import check_windows
from eegdl.files import cache_home
from eegdl.notes import noting, say
from eegdl.runs.tables import new_table, write_table

log = logging.getLogger(__name__)


def _cuts(recording: Recording, bundle: Model, only: Sequence[str] | None, store: Store) -> Iterator[Cut]:
    """A recording's windows and comments, in time order."""
    metadata = bundle.metadata
    window = Window(metadata["window"][0], metadata["window"][1], metadata["margins"][0], metadata["step"])
    labeller = Unlabelled(stimuli=only)
    interpolates = bool(metadata.get("places"))
    windows = place_windows([recording], window, labeller, bundle.channels, bundle.sfreq, store, False, interpolates)
    check_windows(bundle, windows)
    if only is None and metadata.get("markers"):
        stimuli = windows.table["stimulus"]
        windows = windows.take(stimuli.isin(metadata["markers"]))
        if not len(windows):
            raise InputError(
                f"The model was trained on the responses to {listing(metadata['markers'])}, and {recording.name} has "
                f"{counted(stimuli)}. Name the markers that correspond with --only."
            )
    cuts = [(time, marker, -1) for time, marker in labeller.comments]
    cuts += zip(windows.table["onset"], windows.table["stimulus"], range(len(windows)), strict=True)
    for time, marker, row in sorted(cuts, key=lambda cut: cut[0]):
        x = None if row < 0 else windows.x[np.array([row])][0]
        yield Cut(time, marker, x)


def _sessions(recordings: Sequence[Recording], bundle: Model, store: Store) -> Iterator[list[tuple[Recording, float]]]:
    """The recordings that share one alarm, as a patient's do in evaluation: in time order, with their starts."""
    if not bundle.metadata["alarm"]:
        yield from ([(recording, 0.0)] for recording in recordings)
        return
    by_subject: dict[str, list[Recording]] = {}
    for recording in recordings:
        by_subject.setdefault(recording.subject, []).append(recording)
    if len(by_subject) > 1:
        log.warning(
            f"The alarm starts anew for each subject: {listing(by_subject, 6)}. If files are of one patient, say so in "
            "a table of recordings."
        )
    for subject, of_subject in by_subject.items():
        try:
            starts = timeline_of([(recording, load(recording, store)) for recording in of_subject], None, None).starts
        except InputError as error:
            log.warning(f"The alarm starts anew in each file of {subject}. {error}")
            yield from ([(recording, 0.0)] for recording in of_subject)
        else:
            yield sorted(((recording, starts[recording.name]) for recording in of_subject), key=lambda pair: pair[1])


def _events(
    session: Sequence[tuple[Recording, float]],
    decider: Decider,
    only: Sequence[str] | None,
    store: Store,
    alignments: dict[tuple[str, str], StreamSession],
) -> Iterator[tuple[str, Event]]:
    """Each event with its recording's name, and its time from that recording's start.

    ``alignments`` has that of each subject's sessions so far, which goes on through their runs as in training.
    """
    for recording, start in session:
        sitting = recording.subject, recording.session or recording.name
        decider.session = alignments.setdefault(sitting, StreamSession(decider.bundle))
        for cut in _cuts(recording, decider.bundle, only, store):
            for event in decider.decide(replace(cut, time=start + cut.time)):
                yield recording.name, {**event, "time": round(event["time"] - start, 9)}
    for event in decider.end_trial():
        yield recording.name, {**event, "time": round(event["time"] - start, 9)}


def run(
    bundle: str,
    path: str,
    out: str,
    read: Sequence[str],
    only: Sequence[str] | None,
    **deciding: Any,
) -> None:
    model = Bundle(bundle)
    file = new_table(out)
    rows = []
    alignments: dict[tuple[str, str], StreamSession] = {}
    store = Store(cache_home())
    with noting(), with_read_option():
        recordings = recordings_at(path, **reader_options(read))
        load_all(recordings, store)
        for session in _sessions(recordings, model, store):
            for name, event in _events(session, Decider(model, **deciding), only, store, alignments):
                if event["type"] == "window":
                    row = {"recording": name, "onset": event["time"], "marker": event["marker"]}
                    row["predicted"] = event["predicted"]
                    row |= {f"p_{label}": p for label, p in event.get("p", {}).items()}
                    if model.metadata["alarm"]:
                        row["alarm"] = False
                    rows.append(row)
                elif event["type"] == "alarm":
                    rows[-1]["alarm"] = True
                    say(f"{name}: alarm in the window from {event['time']:g} s")
                elif event["type"] == "choice":
                    sure = f"posterior {event['posterior']:.3f} after {event['flashes']} flashes"
                    say(f"{name}: chose {event['symbol']} ({sure})")
    if not rows:
        raise InputError(f"{path} has too few windows for one average of {model.metadata['average']}.")
    write_table(file, pd.DataFrame(rows))
    say(f"{len(rows):,} windows: {file}")
