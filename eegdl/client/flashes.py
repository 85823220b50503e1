"""What a speller's markers mean: the usual grid, and the symbols that a flash lights up."""

from collections.abc import Mapping, Sequence

from eegdl.errors import InputError, check_choice
from eegdl.spellings import short

ROWS = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")
COLUMNS = tuple(map("".join, zip(*ROWS, strict=True)))
SYMBOLS = "".join(ROWS)
DELETE, PAUSE = _COMMANDS = ("<", "|")  # In ASCII, which every format of recordings keeps.
# The grid of eegdl's own speller has one more row.
OWN_ROWS = (*ROWS, f".?!'{DELETE}{PAUSE}")
OWN_LINES = (*OWN_ROWS, *map("".join, zip(*OWN_ROWS, strict=True)))
OWN_SYMBOLS = "".join(OWN_ROWS)
# The markers around a trial of eegdl's own speller. The first is followed by the symbol, the second by a number from 1.
COPY = "#copy "
LETTER = "#letter "
END = "#end"
CANCEL = "#cancel"
# Those between its trials, of a helper's keys.
DELETED = "#delete"
RESUMED = "#resume"
BAD_SIGNAL = "#bad signal"  # In a calibration, once the signal has been no EEG for a few seconds.
_CODES = {
    "columns_rows": {str(code): line for code, line in enumerate((*COLUMNS, *ROWS), 1)},
    "rows_columns": {str(code): line for code, line in enumerate((*ROWS, *COLUMNS), 1)},
    "symbols": {line: line for line in (*OWN_LINES, *COLUMNS)},
}


def check_spellable(text: str, symbols: str = SYMBOLS) -> None:
    if not text or not set(text) <= set(symbols):
        raise InputError(f"The speller has the characters {symbols}, and cannot spell {text!r}.")


def commands_in(symbols: Sequence[str]) -> tuple[str, ...]:
    """The symbols for delete and pause, on eegdl's own grid. On any other, their characters are plain symbols."""
    return _COMMANDS if set(_COMMANDS) <= set(symbols) <= set(OWN_SYMBOLS) else ()


def flash_codes(setting: object, what: str = "data.flashes") -> dict[str, str]:
    """The symbols that each code lights up, from a mapping or from the name of the usual grid's codes."""
    if isinstance(setting, Mapping) and setting:
        return {short(str(code)): str(symbols) for code, symbols in setting.items()}
    check_choice(f"{what} (unless it maps codes to symbols, as {{1:ABC,2:DEF}})", setting, _CODES)
    return dict(_CODES[str(setting)])


def decoded(marker: str, codes: Mapping[str, str]) -> str:
    """The symbols that a marker's code stands for, or the marker itself. Among codes, another number shows none."""
    marker = marker.removeprefix("Stimulus/")  # As MNE names BrainVision's.
    code = marker.partition("/")[0]
    return codes.get(code, "" if codes and code.isdigit() else marker)


def symbols_in(marker: str) -> Sequence[str]:
    """The symbols that a marker lists with commas, or its characters; none if any comes twice, as it is no flash."""
    listed = marker.partition("/")[0] or marker
    symbols = listed.split(",") if "," in listed else list(listed)
    return symbols if len(set(symbols)) == len(symbols) else []
