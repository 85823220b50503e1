"""Data that need no files of your own: simulators with a planted effect, and public data sets by name.

Start at `simulators.SIMULATORS` and `public.public_recordings`. Both give the `Recording` objects of `eegdl.data`.
"""

__all__: list[str] = []
