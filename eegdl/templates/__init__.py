"""Finding responses with no markers, by their likeness to a library of templates."""

from eegdl.templates._detect import add_templates, agreeing, detect
from eegdl.templates._library import Library

__all__ = ["Library", "add_templates", "agreeing", "detect"]
