"""From recordings to labelled windows and leak-free folds.

A `recordings.Recording` is read once into the `store`. `windowing.cut_windows` places its windows, with a
`labels.Labeller` to name their classes, and gives `windows.Windows`: the samples, and one table that describes them.
`splits.make_folds` works on that table alone. Start at `cut_windows`.
"""

__all__: list[str] = []
