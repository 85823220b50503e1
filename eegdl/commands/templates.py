"""``eegdl templates add`` and ``eegdl templates detect``."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.commands.publishing import publish
from eegdl.commands.reader_options import reader_options
from eegdl.data.continuous import Continuous
from eegdl.data.markers import classes_by_default, classes_by_name, counted
from eegdl.data.recordings import recordings_at
from eegdl.datasets.simulators import simulate_headset
from eegdl.electrodes import canonical
from eegdl.errors import InputError
from eegdl.notes import noting
from eegdl.report.findings import Findings
from eegdl.report.page import Section, formatted
from eegdl.report.templates import detection_sections, library_section
from eegdl.runs.folder import check_free
from eegdl.spellings import TARGET
from eegdl.templates import Library, add_templates, agreeing, detect
from eegdl.templates.detection import Trace, grown, nearest, score

log = logging.getLogger(__name__)


def _recordings(path: str | None, read: Sequence[str], run: int) -> list[Continuous]:
    if path is None:
        log.warning("The data are simulated. Name a file to use a real recording.")
    recordings = [simulate_headset(run)] if path is None else recordings_at(path, **reader_options(read))
    return [Continuous.of(recording) for recording in recordings]


def _single_recording(path: str | None, read: Sequence[str], run: int) -> Continuous:
    first, *others = _recordings(path, read, run)
    if others:
        raise InputError(f"{path} holds {len(others) + 1} recordings. Detect in one file at a time.")
    return first


def _stimuli(
    recording: Continuous, markers: Sequence[str] | None, times: Sequence[float] | None
) -> NDArray[np.float64]:
    """The given times, or those of the given markers, or those of the markers named target."""
    if times is not None:
        return np.array(times)
    notes = recording.notes[recording.notes["kind"] == "marker"]
    named = classes_by_default(notes["marker"])
    if markers:
        named = classes_by_name(notes["marker"], dict.fromkeys(markers, TARGET))
        if not named:
            raise InputError(f"{recording.name} has no such marker. It has {counted(notes['marker'])}.")
    return notes["start"][notes["marker"].map(named) == TARGET].to_numpy() / recording.sfreq


def _add(
    library: str | None,
    path: str | None,
    read: Sequence[str],
    markers: Sequence[str] | None,
    times: Sequence[float] | None,
    height: float,
    **settings: Any,
) -> tuple[Library, Findings]:
    recordings = _recordings(path, read, 0)
    rows = []
    if times is not None and len(recordings) > 1:
        raise InputError("--times are those of one recording. Name one file, or use --markers.")
    start = Library("P7", recordings[0].sfreq, remove_eyes=path is None, simulated=path is None)
    if library is not None and Path(library).expanduser().exists():
        start = Library.load(library)
    given = {
        name: canonical(value) if name == "channel" else value for name, value in settings.items() if value is not None
    }
    current = Library(**{**vars(start), **given, "simulated": path is None})
    for recording in recordings:
        stimuli = _stimuli(recording, markers, times)
        if not len(stimuli):
            its_markers = counted(recording.notes["marker"])
            raise InputError(
                f"Say when {recording.name} had a stimulus, with --times or --markers. Its markers: {its_markers}."
            )
        before = current
        current = add_templates(current, Trace(recording, current), stimuli, height)
        added = len(current.templates) - len(before.templates), len(current.background) - len(before.background)
        rows.append((recording.name, len(stimuli), *added))
    if not len(current.templates):
        raise InputError(f"No peak after a stimulus reaches {height:g} standard deviations. Lower --height.")
    current = current if library is None else current.save(library)
    table = pd.DataFrame(rows, columns=["recording", "stimuli", "new_templates", "new_background"])
    caption = (
        f"{library} now holds {len(current.templates)} templates and {len(current.background)} segments of background."
    )
    samples = np.arange(len(current.mean)) - len(current.mean) // 2
    mean = pd.DataFrame({"time": samples / current.sfreq, "mean": current.mean, "spread": current.spread})
    return current, Findings(
        [Section("Added", caption, table=table), library_section(current)], {"added.csv": table, "template.csv": mean}
    )


def _detect(
    current: Library,
    library: str | None,
    path: str | None,
    read: Sequence[str],
    markers: Sequence[str] | None,
    times: Sequence[float] | None,
    threshold: float,
    clusters: int,
    second: str | None,
    tolerance: float,
    latency: tuple[float, float],
    add: bool,
) -> Findings:
    if not latency[0] < latency[1]:
        raise InputError("--latency takes the earliest and the latest second after a stimulus, such as 0.2 0.6.")
    recording = _single_recording(path, read, 1)
    trace = Trace(recording, current)
    stimuli = _stimuli(recording, markers, times)
    detections = detect(current, trace, threshold, clusters)
    stages = {"alone": detections}
    if second is not None:
        other = detect(current, Trace(_single_recording(second, read, 2), current), threshold, clusters)
        detections = agreeing(detections, other, tolerance)
        stages["in both recordings"] = detections
    rows = []
    for name, kept in stages.items():
        scores = score(kept, stimuli, trace, latency) if len(stimuli) else {}
        rows.append({"found": name, "detections": len(kept), **scores})
    summary = pd.DataFrame(rows)
    caption = "No stimulus times are known, so nothing is scored: see --markers and --times."
    if len(stimuli):
        detections["right"] = nearest(detections["time"], stimuli + np.mean(latency)) <= (latency[1] - latency[0]) / 2
        caption = (
            f"A detection is right if its peak is {latency[0]:g} to {latency[1]:g} s after a stimulus. Chance is that "
            "share of the time, and the gain is the precision over it."
        )
    sections = [
        Section("Detections", caption, table=formatted(summary)),
        *detection_sections(detections, trace, current, stimuli),
    ]
    if add:
        can_confirm = second is not None or len(stimuli) > 0
        is_same_kind = current.simulated == (path is None)
        if library is None or not can_confirm or not is_same_kind:
            raise InputError(
                "--add needs a --library of the same kind of data, and something that confirms a detection: a second "
                "recording (--with) or the stimulus times."
            )
        after = grown(current, trace, detections[detections["right"]] if len(stimuli) else detections).save(library)
        log.info(f"{len(after.templates) - len(current.templates)} confirmed detections have joined {library}.")
    return Findings([*sections, library_section(current)], {"detections.csv": detections, "scores.csv": summary})


def run(action: str, out: str | None, **options: Any) -> None:
    config = {"name": f"templates-{action}", "output_dir": out, **options}
    simulated = options["path"] is None
    check_free(out)
    if options["library"] is None and not simulated:
        raise InputError("Name the library's file with --library, such as --library p7.npz.")
    with noting() as notes:
        if action == "add":
            findings = _add(**{**options, "library": options["library"] or "simulated-templates.npz"})[1]
        else:
            named = options["library"]
            current = Library.load(named) if named else _add(None, None, [], None, None, 3.0)[0]
            findings = _detect(current, **options)
            simulated = simulated or current.simulated
    title = f"Templates: {action}, {'simulated data' if options['path'] is None else Path(options['path']).name}"
    publish(config, title, simulated, findings, notes)
