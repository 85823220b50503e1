"""Labels that are numbers."""

import numpy as np
import pandas as pd


def as_numbers(labels: pd.Series) -> pd.Series:
    """Labels as numbers, with NaN for one that is no finite number. A decimal comma is read as a point."""
    numbers = pd.to_numeric(labels.astype(str).str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    return numbers.astype(np.float64).where(np.isfinite(numbers))
