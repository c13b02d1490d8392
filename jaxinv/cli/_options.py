"""Flags that several commands share. Each is named after the Python option that it sets."""

import math
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from .. import io
from ..physics import Helmholtz

Flags = dict[str, dict[str, Any]]


def numbers(count: int | None = None, kind: type = float) -> Callable[[str], tuple[Any, ...]]:
    """A parser of comma-separated numbers."""

    def parse(text: str) -> tuple[Any, ...]:
        try:
            values = tuple(map(kind, re.split(r"[,\s]+", text.strip(", "))))
        except ValueError:
            values = ()
        if not values or count not in (None, len(values)) or any(map(math.isnan, values)):
            wanted = f"{count or 'some'} {'whole ' * (kind is int)}numbers"
            raise ArgumentTypeError(f"needs {wanted} with commas between them, not '{text}'")
        return values

    return parse


def positive(kind: type = float) -> Callable[[str], Any]:
    """A parser of one number above zero."""

    def number(text: str) -> Any:
        if not 0 < (value := kind(text)) < math.inf:
            raise ArgumentTypeError(f"must be positive, not {text}")
        return value

    return number


def _pairs(text: str) -> dict[str, str]:
    pairs = [pair.split("=") for pair in text.replace(" ", "").split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise ArgumentTypeError(f"needs pairs like source_x=CDP_X,receiver_x=181, not '{text}'")
    return dict(pairs)


MODEL: Flags = {
    "spacing": dict(type=numbers(), metavar="H", help="metres between the file's nodes, or DZ,DX"),
    "origin": dict(type=numbers(), metavar="Z,X", help="the position of node 0 in metres"),
    "units": dict(choices=("m/s", "km/s", "ft/s"), help="of the velocities (default: m/s)"),
    "resample": dict(type=positive(), metavar="H", help="compute on square cells of this size"),
    "transpose": dict(action="store_true", help="the file is ordered (x, z), not (z, x)"),
    "variable": dict(metavar="NAME", help="which array of a .npz or .mat file"),
    "shape": dict(type=numbers(kind=int), metavar="NZ,NX", help="of a headerless binary file"),
    "fastest": dict(choices=("z", "x"), help="the axis along which its neighbouring values lie"),
    "dtype": dict(help="the type of its values (default: float32 or float64, detected)"),
}
RECORDS: Flags = {
    "headers": dict(type=_pairs, metavar="ROLE=FIELD,...", help="as in source_x=CDP_X,shot=17"),
    "length_unit": dict(metavar="UNIT", help="of the headers: m, ft, km, cm or mm"),
    "line": dict(
        type=numbers(4),
        metavar="X0,Y0,X1,Y1",
        help="map positions in metres of the model's x = 0, and of a point further along it",
    ),
    "source_depth": dict(type=float, metavar="Z", help="metres, in place of the headers' value"),
    "receiver_depth": dict(type=float, metavar="Z", help="likewise"),
    "interval": dict(type=positive(), metavar="SECONDS", help="between samples, likewise"),
}
PHYSICS: Flags = {
    "free_surface": dict(action="store_true", help="reflect at the top instead of absorbing"),
    "q": dict(metavar="Q", help="the quality factor: a number, or a file like the model's"),
    "density": dict(metavar="RHO", help="in kg/m³: a number, or a file like the model's"),
    "precision": dict(choices=("single", "double"), default="single", help="(default: single)"),
}


def add(parser: ArgumentParser, title: str, flags: Flags) -> None:
    group = parser.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def chosen(args: Namespace, flags: Iterable[str]) -> dict[str, Any]:
    """The values of a group of flags, as keyword arguments."""
    return {name: getattr(args, name) for name in flags}


def read_velocity(path: str, args: Namespace) -> io.Model:
    """The model in the precision asked for, which it sets for the whole computation."""
    model = io.read_model(path, **chosen(args, MODEL))
    if args.precision == "single":
        return model
    jax.config.update("jax_enable_x64", True)
    return io.Model(model.values.astype(float), model.spacing, model.origin)


def helmholtz(model: io.Model, max_velocity: float, args: Namespace) -> Helmholtz:
    q, density = (_property(name, model, args) for name in ("q", "density"))
    return Helmholtz(
        model.grid,
        max_velocity,
        free_surface=args.free_surface,
        attenuation=None if q is None else 1 / q,
        density=density,
    )


def _property(name: str, model: io.Model, args: Namespace) -> np.ndarray | None:
    """Q or density on the model's grid, from a number or a file laid out like the model's."""
    if (text := getattr(args, name)) is None:
        return None
    if not re.fullmatch(r"[-+]?[\d.]+(e\d+)?", text):
        layout: dict[str, Any] = chosen(args, MODEL) | {"units": None, "variable": None}
        return io.read_model(text, quantity=name, **layout).values
    if not float(text) > 1:
        raise ValueError(f"`{name}` is {text}, but must be above 1: Q itself, or density in kg/m³.")
    return np.full_like(model.values, float(text))
