"""The streams that eegdl puts on Lab Streaming Layer: signal, markers, decisions and commands."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from eegdl.client.chunks import Header
from eegdl.client.control import Control
from eegdl.client.inlets import CONTROL, DECISIONS, load_lsl


def signal_outlet(header: Header, source: str) -> Any:
    """An LSL outlet for a signal. After a drop, a client takes the same ``source`` again."""
    lsl = load_lsl()
    info = lsl.StreamInfo(header.name, "EEG", len(header.labels), header.sfreq, "double64", source)
    info.set_channel_labels(list(header.labels))
    info.set_channel_units(list(header.units))
    if header.simulated:
        info.desc().append_child_value("simulated", "true")
    return lsl.StreamOutlet(info)


def text_outlet(name: str, kind: str, source: str) -> Any:
    lsl = load_lsl()
    return lsl.StreamOutlet(lsl.StreamInfo(name, kind, 1, lsl.IRREGULAR_RATE, "string", source))


class _ControlOutlet:
    """A sample for each window: the command's number or 0, and then each class's smoothed probability."""

    def __init__(self, name: str, control: Control) -> None:
        lsl = load_lsl()
        commands = [one for one in control.classes if one != control.idle]
        self._numbers = {command: number for number, command in enumerate([None, *commands])}
        info = lsl.StreamInfo(name, CONTROL, 1 + len(control.classes), 1 / control.step, "float32", name)
        info.set_channel_labels(["command", *control.classes])
        described = info.desc().append_child("commands")
        for command in commands:
            described.append_child_value("command", command)
        self._outlet = lsl.StreamOutlet(info)

    def push(self, event: Mapping[str, Any]) -> None:
        self._outlet.push_sample([self._numbers[event["command"]], *event["p"].values()])


def publish(events: Iterable[dict[str, Any]], name: str, control: Control | None = None) -> None:
    """Give each event as a line of JSON, on standard output and on an outlet. Commands also go out as numbers."""
    outlet = text_outlet(name, DECISIONS, name)
    numbers = control and _ControlOutlet(f"{name}-control", control)
    for event in events:
        if numbers and event["type"] == "control":
            numbers.push(event)
        line = json.dumps(event)
        outlet.push_sample([line], event["time"])
        print(line, flush=True)
