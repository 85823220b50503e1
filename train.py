"""``python train.py [overrides]`` is ``eegdl train [overrides]``."""

import sys

from eegdl.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
