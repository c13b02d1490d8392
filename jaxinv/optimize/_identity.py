"""The inputs of a run in their public terms, which is all that a checkpoint may depend on."""

import dataclasses
from typing import Any

import jax

from ..objectives import DataFit

_OF_A_FIT = ("physics", "frequencies", "data", "weights", "wavelet", "lam")


def described(thing: Any) -> Any:
    """Nested dictionaries of arrays and plain values.

    A data fit's index tables are left out, so that a change to the solver spares old checkpoints.
    """
    if isinstance(thing, DataFit):
        parts = {name: getattr(thing, name) for name in _OF_A_FIT}
        parts |= vars(thing.survey) | {"misfit": thing._observed.misfit}
    elif isinstance(thing, jax.tree_util.Partial):
        parts = {"function": thing.func, "args": thing.args, "keywords": thing.keywords}
    elif dataclasses.is_dataclass(thing):
        parts = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
    elif isinstance(thing, list | tuple):
        return [described(item) for item in thing]
    elif isinstance(thing, dict):
        return {name: described(item) for name, item in thing.items()}
    else:
        return thing
    return described(parts) | {"kind": type(thing).__name__}
