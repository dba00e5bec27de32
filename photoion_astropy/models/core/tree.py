"""Walk through what a model is made of: compounds, and models that wrap others."""

from collections.abc import Iterator

from astropy.modeling import CompoundModel, Model


def models_within(model: Model) -> Iterator[Model]:
    """Yield a model and then all that it is made of."""
    yield model
    for part in _parts(model):
        yield from models_within(part)


def components_of(model: Model) -> list[Model]:
    """List the single models in a model, in the order of their parameters."""
    return [part for part in models_within(model) if not _parts(part)]


def _parts(model: Model) -> list[Model]:
    if isinstance(model, CompoundModel):
        return [side for side in (model.left, model.right) if isinstance(side, Model)]
    return list(getattr(model, "wrapped_models", []))
