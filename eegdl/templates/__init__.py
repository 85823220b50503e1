"""Finding responses with no markers, by their likeness to a library of templates.

A `Library` holds the templates and is stored as one file. `add_templates` cuts them out of a recording with known
stimuli, and `detect` finds their like in another.
"""

from eegdl.templates.detection import add_templates, agreeing, detect
from eegdl.templates.library import Library

__all__ = ["Library", "add_templates", "agreeing", "detect"]
