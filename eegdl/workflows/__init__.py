"""One module per command: the only code that sees a Hydra config. Internal."""

__all__: list[str] = []
