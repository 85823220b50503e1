"""Training a decoder with Lightning. Internal."""

__all__: list[str] = []
