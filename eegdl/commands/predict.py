"""``eegdl predict``: a bundle's decisions on recordings, cut as in training and decided as in the live client."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from eegdl.client import Bundle
from eegdl.client.alarm import Detection
from eegdl.client.bundle import Model
from eegdl.client.decisions import Decider
from eegdl.client.options import control_settings
from eegdl.client.session import StreamSession
from eegdl.client.stream_buffer import Cut
from eegdl.client.trials import Event
from eegdl.commands.reader_options import reader_options, with_read_option
from eegdl.data.charts import Chart, Mark
from eegdl.data.labels import Unlabelled
from eegdl.data.markers import counted
from eegdl.data.montages import channels_to_read
from eegdl.data.placing import Window, place_windows
from eegdl.data.recordings import Recording, load, load_all, recordings_at
from eegdl.data.store import Store
from eegdl.data.timeline import timeline_of
from eegdl.errors import InputError, listing
from eegdl.evaluation.suitability import check_windows
from eegdl.files import cache_home
from eegdl.notes import noting, say
from eegdl.pace import paced, showing_pace
from eegdl.runs.event_files import EventTarget
from eegdl.runs.tables import new_table, write_table

log = logging.getLogger(__name__)

Session = Sequence[tuple[Recording, Chart]]


def _cuts(recording: Recording, bundle: Model, only: Sequence[str] | None, store: Store) -> Iterator[Cut]:
    """A recording's windows and comments, in time order."""
    metadata = bundle.metadata
    window = Window(metadata["window"][0], metadata["window"][1], metadata["margins"][0], metadata["step"])
    labeller = Unlabelled(stimuli=only)
    interpolates = bool(metadata.get("places"))
    channels = channels_to_read(bundle.channels, metadata.get("averages", False))
    windows = place_windows([recording], window, labeller, channels, bundle.sfreq, store, False, interpolates)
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
    for time, marker, row in paced(f"Windows of {recording.name}", sorted(cuts, key=lambda cut: cut[0]), len(cuts)):
        x = None if row < 0 else windows.x[np.array([row])][0]
        yield Cut(time, marker, x)


def _sessions(recordings: Sequence[Recording], bundle: Model, store: Store) -> Iterator[Session]:
    """The recordings that share one alarm, as a patient's do in evaluation, in time order."""
    groups = {recording.name: [recording] for recording in recordings}
    if bundle.metadata["alarm"]:
        groups = {}
        for recording in recordings:
            groups.setdefault(recording.subject, []).append(recording)
        if len(groups) > 1 and any(recording.subject_guessed_from for recording in recordings):
            log.warning(
                f"The alarm starts anew for each subject: {listing(groups, 6)}. If files are of one patient, say so "
                "in a table of recordings."
            )
    for group in groups.values():
        pairs = [(recording, load(recording, store)) for recording in group]
        starts = timeline_of(pairs, None, None, needs_dates=False).starts if len(pairs) > 1 else {}
        session = [(one, Chart.of(one, loaded, starts.get(one.name, 0.0))) for one, loaded in pairs]
        yield sorted(session, key=lambda pair: pair[1].start)


def _events(
    session: Session,
    decider: Decider,
    only: Sequence[str] | None,
    store: Store,
    alignments: dict[tuple[str, str], StreamSession],
) -> Iterator[tuple[str, float, Event]]:
    """All that the decider reports on the session's timeline, with the name and the start of the recording so far.

    ``alignments`` has that of each subject's sessions so far, which goes on through their runs as in training.
    """
    for recording, chart in session:
        sitting = recording.subject, recording.session or recording.name
        decider.session = alignments.setdefault(sitting, StreamSession(decider.bundle))
        for cut in _cuts(recording, decider.bundle, only, store):
            for event in decider.decide(replace(cut, time=chart.start + cut.time)):
                yield recording.name, chart.start, event
    for event in decider.finish():
        yield recording.name, chart.start, event


@dataclass
class _Decisions:
    """What a model has decided on some recordings: a row for each window if it ``keeps_rows``, and their events."""

    model: Model
    keeps_rows: bool
    rows: list[dict[str, Any]] = field(default_factory=list)
    charts: dict[str, Chart] = field(default_factory=dict)
    marks: dict[str, list[Mark]] = field(default_factory=dict)

    def add(self, session: Session, events: Iterable[tuple[str, float, Event]]) -> None:
        detections = []
        for name, start, event in events:
            time = round(event["time"] - start, 9)
            if event["type"] == "window" and self.keeps_rows:
                row = {"recording": name, "onset": time, "marker": event["marker"], "predicted": event["predicted"]}
                row |= {f"p_{label}": p for label, p in event.get("p", {}).items()}
                self.rows.append({**row, "alarm": False} if self.model.metadata["alarm"] else row)
            elif event["type"] == "control" and self.keeps_rows:
                if self.rows and (self.rows[-1]["recording"], self.rows[-1]["onset"]) == (name, time):
                    self.rows[-1]["command"] = event["command"] or ""
            elif event["type"] == "alarm":
                if self.keeps_rows:
                    self.rows[-1]["alarm"] = True
                say(f"{name}: alarm in the window from {time:g} s")
            elif event["type"] == "event":
                end = event["time"] + event["duration"]
                detections.append(Detection(event["time"], end, event["alarm"], event["confidence"]))
            elif event["type"] == "choice":
                sure = f"posterior {event['posterior']:.3f} after {event['flashes']} flashes"
                say(f"{name}: chose {event['symbol']} ({sure})")
        for recording, chart in session:
            self.charts[recording.name] = chart
            self.marks[recording.name] = chart.marks(detections)


def _check_detects(model: Model) -> None:
    if not model.metadata["alarm"] or model.classes[-1] == "preictal":
        has = "warns of seizures, and does not find them" if model.metadata["alarm"] else "has no alarm rule"
        raise InputError(f"--events needs a detector, as of experiment=seizure_detection. This model {has}. Use --out.")


def run(
    bundle: str,
    path: str,
    out: str | None,
    events: str | None,
    events_format: str | None,
    read: Sequence[str],
    only: Sequence[str] | None,
    **deciding: Any,
) -> None:
    if out is None and events is None:
        raise InputError("Name a file for each window's decision with --out, or for the detected events with --events.")
    if events is None and events_format is not None:
        raise InputError("--events-format is that of the files which --events writes. Name those too.")
    model = Bundle(bundle)
    deciding["control"] = control_settings(deciding)
    file = None if out is None else new_table(out)
    target = None if events is None else EventTarget.of(events, events_format)
    if target:
        _check_detects(model)
    if target and file and file.absolute().is_relative_to(target.path.absolute()):
        raise InputError("--out and --events each need a place of their own.")
    decisions = _Decisions(model, keeps_rows=file is not None)
    alignments: dict[tuple[str, str], StreamSession] = {}
    store = Store(cache_home())
    with noting(), showing_pace(), with_read_option():
        recordings = recordings_at(path, **reader_options(read))
        if target:
            target.check_holds(len(recordings))
        load_all(recordings, store)
        for session in _sessions(recordings, model, store):
            decisions.add(session, _events(session, Decider(model, **deciding), only, store, alignments))
    if file:
        if not decisions.rows:
            raise InputError(f"{path} has too few windows for one average of {model.metadata['average']}.")
        write_table(file, pd.DataFrame(decisions.rows))
        say(f"{len(decisions.rows):,} windows: {file}")
    if target:
        target.write(decisions.charts, decisions.marks)
        count = sum(map(len, decisions.marks.values()))
        say(f"{count:,} event(s) in {len(decisions.marks):,} recording(s): {target.path}")
