"""Small model documents with known answers."""

import numpy as np

from streamfit.fitting.acf.whole import fit_acf
from streamfit.models.bursts import Bursts
from streamfit.models.marginal import Marginal

HYPER_ERLANG = {"weights": [0.7, 0.3], "orders": [2, 1], "rates": [4.0, 0.3 / 0.65]}
"""Its mean is 1."""

BURSTY_MAP = {
    "initial": [0.5, 0.5],
    "orders": [1, 2],
    "rates": [2.5, 1.25],
    "transitions": [[0.95, 0.05], [0.05, 0.95]],
}
"""Its mean is 1."""


def written(**entries):
    """A document as a person would write it: parameters alone."""
    return {"schema": 1, "stream": "web", "kind": "gap", **entries}


def described(values, kind="gap", **entries):
    """The parts of a document that `long_memory` is made of."""
    bursts = Bursts.from_series(values)
    return written(
        kind=kind,
        samples=len(values),
        summary={"mean": float(np.mean(values))},
        acf=fit_acf(values).to_document(),
        marginal=Marginal.from_samples(values).to_document(),
        bursts=bursts and bursts.to_document(),
        **entries,
    )


def on_off_gaps(size, seed=0):
    """Poisson arrivals whose rate switches about every 100 arrivals. The mean gap is near 1."""
    rng = np.random.default_rng(seed)
    fast = np.cumsum(rng.random(size) < 0.01) % 2
    return rng.exponential(np.where(fast, 0.3, 1.7))


def mmck(load, servers, buffer):
    """The distribution of the number in an M/M/c/K queue, at this load per server."""
    steps = np.log(load * servers / np.minimum(np.arange(1, buffer + 1), servers))
    logs = np.concatenate([[0], np.cumsum(steps.astype(np.longdouble))])
    shares = np.exp(logs - logs.max())
    return (shares / shares.sum()).astype(float)
