"""What a speller's markers mean: the usual grid, and the symbols that a flash lights up."""

from collections.abc import Mapping, Sequence

from eegdl.errors import InputError, check_choice
from eegdl.spellings import short

ROWS = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")
COLUMNS = tuple(map("".join, zip(*ROWS, strict=True)))
SYMBOLS = "".join(ROWS)
# The markers around a trial of eegdl's own speller. The first is followed by the symbol, the second by a number from 1.
COPY = "#copy "
LETTER = "#letter "
END = "#end"
CANCEL = "#cancel"
_CODES = {
    "columns_rows": {str(code): line for code, line in enumerate((*COLUMNS, *ROWS), 1)},
    "rows_columns": {str(code): line for code, line in enumerate((*ROWS, *COLUMNS), 1)},
    "symbols": {line: line for line in (*ROWS, *COLUMNS)},
}


def check_spellable(text: str) -> None:
    if not text or not set(text) <= set(SYMBOLS):
        raise InputError(f"The speller has the characters {SYMBOLS}, and cannot spell {text!r}.")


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
    """Those that it lists with commas, or its characters. It is no flash, and has none, if any comes twice."""
    listed = marker.partition("/")[0] or marker
    symbols = listed.split(",") if "," in listed else list(listed)
    return symbols if len(set(symbols)) == len(symbols) else []
