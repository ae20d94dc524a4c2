"""Write a model's matrices for other tools: (alpha, T), or (alpha, D0, D1) for a MAP or TMAP."""

import argparse
import io
import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamfit.cli.document_options import add_document_arguments, model_name
from streamfit.errors import InputError

if TYPE_CHECKING:
    from streamfit.models.document import Models
    from streamfit.types import Floats

MODELS = ("hyper_erlang", "map", "tmap", "phase_type")
FORMATS = ("json", "npz", "mat")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_document_arguments(parser)
    parser.add_argument(
        "--model",
        type=model_name,
        choices=MODELS,
        metavar="NAME",
        help=f"{', '.join(MODELS)} (default: the first of these that the document has)",
    )
    parser.add_argument(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=FORMATS,
        help="npz is for NumPy, mat for MATLAB and Octave (default: by --output, or json)",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", default="-", help="where (default: standard output)"
    )


def run(arguments: argparse.Namespace) -> int:
    from streamfit.loading import load

    suffix = Path(arguments.output).suffix.lower().lstrip(".")
    form = arguments.format or (suffix if suffix in FORMATS else "json")
    if form != "json" and arguments.output == "-" and sys.stdout.isatty():
        raise InputError(f"{form} is binary; redirect the output, or give --output FILE")
    models = load(arguments.document, arguments.stream)
    name = arguments.model or next((key for key in MODELS if getattr(models, key)), MODELS[0])
    data = _encode(_variables(models, name), form)
    if arguments.output == "-":
        sys.stdout.buffer.write(data)
    else:
        Path(arguments.output).write_bytes(data)
    return 0


def _variables(models: "Models", name: str) -> dict[str, Any]:
    """A discrete phase-type model has its one-step matrix under T, and also a `step`."""
    model = models.require(name)
    matrices = [matrix + 0.0 for matrix in model.matrices()]  # adding turns -0.0 into 0.0
    names = ("alpha", "T") if len(matrices) == 2 else ("alpha", "D0", "D1")
    if len(matrices) == 3:
        _balance(*matrices[1:])
    step = {"step": model.step} if getattr(model, "step", None) else {}
    return {"model": name, **dict(zip(names, matrices, strict=True)), **step}


def _balance(hidden: "Floats", arriving: "Floats") -> None:
    """Make the rows of D0 + D1 that should sum to zero do so exactly, in any order of addition.

    BuTools allows an absolute 1e-12, which is less than one rounding error of a rate of 1e4.
    Multiples of the last bit of a row's diagonal add without rounding.
    """
    for i, row in enumerate(arriving):
        bit, missing = math.ulp(hidden[i, i]), -hidden[i].sum()
        if abs(row.sum() - missing) <= 1e-12 * missing:
            row[:] = (row / bit).round() * bit
            largest = row.argmax()
            row[largest] = 0
            row[largest] = missing - row.sum()


def _encode(variables: dict[str, Any], form: str) -> bytes:
    if form == "json":
        return json.dumps(variables, default=lambda array: array.tolist()).encode() + b"\n"
    import numpy as np
    from scipy.io import savemat

    file: Any = io.BytesIO()  # both writers seek, which a pipe cannot
    if form == "npz":
        np.savez(file, **variables)
    else:
        savemat(file, variables, oned_as="row")
    return bytes(file.getvalue())
