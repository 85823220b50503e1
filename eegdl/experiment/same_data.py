"""Under DDP, making sure that all processes have the same windows. Nodes may each have their own copy of the files."""

import socket

from eegdl.data.store import digest_of
from eegdl.data.windows import Windows
from eegdl.errors import InputError, listing
from eegdl.training import distributed


def _by_recording(windows: Windows) -> dict[str, str]:
    table = windows.table
    return {name: digest_of(rows.to_csv(index=False)) for name, rows in table.groupby("recording", sort=False)}


def _difference(leaders: dict[str, str], own: dict[str, str]) -> str:
    kinds = {
        "it lacks": leaders.keys() - own.keys(),
        "it alone has": own.keys() - leaders.keys(),
        "it has other windows or labels in": {
            name for name in own.keys() & leaders.keys() if own[name] != leaders[name]
        },
    }
    found = [f"{words} {listing(sorted(names), 4)}" for words, names in kinds.items() if names]
    return "; ".join(found) or "its samples, its channels or the order of its recordings differ"


def check_same_windows(windows: Windows) -> None:
    """Refuse windows that differ between processes. Every process calls this, and all refuse together."""
    if distributed.size() == 1:
        return
    is_made_here = windows.origin.data.uses_simulator  # Its samples differ between machines in their last bits.
    prints = distributed.from_each(lambda: digest_of(_by_recording(windows)) if is_made_here else windows.fingerprint())
    other = next((rank for rank, found in enumerate(prints) if found != prints[0]), None)
    if other is None:
        return
    details = distributed.from_each(lambda: (socket.gethostname(), _by_recording(windows)))
    (first_host, leaders), (host, own) = details[0], details[other]
    raise InputError(
        f"Process {other} on {host} has other data than process 0 on {first_host}: {_difference(leaders, own)}. "
        "Give every node the same files."
    )
