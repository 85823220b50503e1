"""From Hydra's YAML to a recipe, and from a recipe to the ``config.yaml`` of its run.

Start at `recipes`. `composing` applies the overrides, and `resume` compares a config with that of a begun run.
"""

from typing import Any

__all__: list[str] = []

Config = dict[str, Any]  # A tree of plain values.
