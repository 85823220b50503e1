"""One module for each command, and the code that turns a Hydra config into the library's objects.

Start at `train`, which shows the steps of a run. `launch` gets there from the command line.
"""

__all__: list[str] = []
