"""What every model is built from, whether it describes gas or a continuum. Internal.

A `SpectralModel` is astropy's side of a model, and its `Engine` is the physics, on
bare arrays. Other subpackages reach the engine through `engine_of`.
"""

from .base import (
    MODEL_KEYWORDS,
    SpectralModel,
    arguments_of,
    engine_of,
    options_of,
    read_flag,
    split_keywords,
)
from .engine import Engine, Slot
from .ties import Link, Tie, link
from .tree import components_of, models_within

__all__ = [
    "MODEL_KEYWORDS",
    "Engine",
    "Link",
    "Slot",
    "SpectralModel",
    "Tie",
    "arguments_of",
    "components_of",
    "engine_of",
    "link",
    "models_within",
    "options_of",
    "read_flag",
    "split_keywords",
]
