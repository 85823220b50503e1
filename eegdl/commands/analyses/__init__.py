"""One module for each ``analysis=``.

Its ``analyse`` takes the config and that section's settings, calls `eegdl.stats`, and returns `Findings`: the tables to
write and the sections of the report. `wavelet_choice` is the shortest to read.
"""

__all__: list[str] = []
