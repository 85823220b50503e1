"""``python -m eegdl`` is the ``eegdl`` command."""

import sys

from eegdl.cli import main

if __name__ == "__main__":
    sys.exit(main())
