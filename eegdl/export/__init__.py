"""From a decoder to a bundle. Internal: use ``eegdl export``."""

__all__: list[str] = []
