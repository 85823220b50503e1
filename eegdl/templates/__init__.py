"""Finding responses with no markers, by their likeness to a library of templates."""

from eegdl.templates.detection import add_templates, agreeing, detect
from eegdl.templates.library import Library

__all__ = ["Library", "add_templates", "agreeing", "detect"]
