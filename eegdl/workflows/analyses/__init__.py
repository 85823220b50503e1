"""One module for each ``analysis=``, whose ``analyse`` takes the config and that section's settings. Internal."""

__all__: list[str] = []
