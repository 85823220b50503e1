"""``eegdl store``: what the store holds, and trimming it."""

from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from eegdl.data.store import Store
from eegdl.data.store_contents import downloaded_bytes, entries_of, trim
from eegdl.errors import InputError
from eegdl.files import cache_home
from eegdl.notes import say


def run(folder: str | None, lists: bool, keep_gb: float | None) -> None:
    store = Store(cache_home() if folder is None else Path(folder).expanduser())
    if folder is not None and not store.root.is_dir():
        raise InputError(f"{store.root} is no folder. Check the path.")
    if keep_gb is not None:
        if not keep_gb >= 0:
            raise InputError(f"--keep-gb is a number of gigabytes, 0 or more, not {keep_gb}.")
        removed = trim(store, 1e9 * keep_gb)
        say(f"Removed {len(removed):,} entries, {sum(entry.size for entry in removed) / 1e9:,.3f} GB.")
    entries = entries_of(store)
    rows = [
        {
            "kind": entry.path.parent.name,
            "GB": entry.size / 1e9,
            "last used": f"{datetime.fromtimestamp(entry.used, UTC).astimezone():%Y-%m-%d %H:%M}",
            "of": entry.title() if lists else "",
        }
        for entry in entries
    ]
    say(f"{store.root}: {len(entries):,} entries, {sum(row.size for row in entries) / 1e9:,.3f} GB.")
    if rows:
        table = pd.DataFrame(rows)
        totals = {"entries": ("GB", "size"), "GB": ("GB", "sum"), "last used": ("last used", "max")}
        shown = table if lists else table.groupby("kind", as_index=False).agg(**totals)
        say(shown.to_string(index=False, float_format="{:,.3f}".format))
    if downloaded := downloaded_bytes(store):
        say(f"Its downloads, which are never trimmed: {downloaded / 1e9:,.3f} GB.")
