"""One module for each command, which parses, calls the library, and prints.

Start at `train`. `launch` gets there from the command line, through Hydra.
"""

__all__: list[str] = []
