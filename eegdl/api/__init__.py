"""What ``import eegdl`` offers: recipes, windows, cross-validation and its results, and the scikit-learn estimators.

Start at `functions`. The commands come through the same code: ``eegdl train`` through `running.run`.
"""

__all__: list[str] = []
