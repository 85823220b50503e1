"""The P300 speller in the browser, which needs no torch until it trains.

Start at `sitting.Sitting`, which records, decodes, and says what is to be shown. `server` connects that to the files in
``page``, which draw the flashes and report their frames; `stimuli` turns those reports into markers.
"""

__all__: list[str] = []
