"""The summary of a stream's latest samples."""

from collections import deque

import numpy as np

from streamfit.errors import InputError
from streamfit.fitting.summary import Summary
from streamfit.fitting.tally import SMALLEST, Tally, bin_values, gain_for
from streamfit.packing import pack, unpack
from streamfit.types import Floats, State

_BLOCKS = 4
_MAX_OCTAVES = 64
"""A block that spans more octaves closes early, which bounds memory whatever the values."""


class SummaryWindow:
    """A ring of four closed blocks and an open one: the latest `size` to 1.25 `size` samples.

    Blocks are cut by count, so the state does not depend on how the samples were batched.
    """

    def __init__(self, size: int) -> None:
        if size < 1:
            raise InputError("a window must hold at least one sample")
        self._block_size = -(-size // _BLOCKS)
        self._closed: deque[State] = deque(maxlen=min(_BLOCKS, size))
        self._open = Tally(_MAX_OCTAVES)
        self._filled = 0
        self._gain: float | None = None

    def update(self, x: Floats) -> None:
        """Take finite, non-negative values."""
        if self._gain is None and (positive := x[x >= SMALLEST]).size:
            self._gain = gain_for(float(positive[0]))
        while x.size:
            piece = x[: self._block_size - self._filled]
            taken = self._open.add(piece, self._gain or 1.0)
            self._filled += taken
            if self._filled == self._block_size or taken < piece.size:
                self._closed.append(_packed(self._open_block(np.float32)))
                self._open.clear()
                self._filled = 0
            x = x[taken:]

    def rescale(self, factor: float, latest: Floats) -> None:
        """Multiply all samples by `factor`, except for these, which are the latest."""
        gain, left = self._gain or 1.0, latest.size
        while left > self._filled and self._closed:
            left -= self._filled
            block = _unpacked(self._closed.pop())
            counts, positions, variances = block["bins"].astype(np.float64)
            means, _ = bin_values(block["keys"].astype(np.int64), positions, variances, gain)
            self._open.clear()
            self._open.add(np.append(means, 0.0), gain, np.append(counts, block["zeros"]))
            self._filled = round(counts.sum() + block["zeros"])
        if left < self._filled:
            self._open.remove(latest[:left], gain)
        else:
            self._open.clear()
        self._filled = max(self._filled - left, 0)
        # Bins are those of the values times the gain, so a new gain moves all of them at once.
        self._gain = self._gain and self._gain / factor
        self.update(latest)

    def clear(self) -> None:
        """Forget every sample."""
        self._closed.clear()
        self._open.clear()
        self._filled, self._gain = 0, None

    def summary(self) -> Summary:
        """The samples in the window. Later updates do not change the result."""
        blocks = [*map(_unpacked, self._closed), self._open_block(np.float64)]
        keys = np.concatenate([block["keys"] for block in blocks])
        order = np.argsort(keys, kind="stable")
        keys = keys[order].astype(np.int64)
        counts, positions, variances = np.hstack([block["bins"] for block in blocks])[:, order]
        means, spreads = bin_values(keys, positions, variances, self._gain or 1.0)
        stacked = Summary(counts, means, spreads, sum(block["zeros"] for block in blocks))
        return stacked.pooled(np.flatnonzero(np.diff(keys, prepend=-1)))

    def state(self) -> State:
        """All that is needed to continue. Closed blocks never change, so they are shared."""
        return {
            "closed": list(self._closed),
            "open": self._open.state(),
            "filled": self._filled,
            "gain": self._gain,
        }

    def load_state(self, state: State) -> None:
        """Continue from `state`."""
        self._closed.clear()
        self._closed.extend(old if "packed" in old else _packed(old) for old in state["closed"])
        self._open.load_state(state["open"])
        # A state from a longer window closes its open block with the next sample.
        self._filled, self._gain = min(state["filled"], self._block_size - 1), state["gain"]

    def _open_block(self, precision: type[np.floating]) -> State:
        """The open block's non-empty bins. In single precision they hold a mean to 1e-9."""
        keys, *columns = self._open.bins()
        bins = np.array(columns, dtype=precision)
        return {"keys": keys.astype(np.uint16), "bins": bins, "zeros": self._open.zeros}


def _packed(block: State) -> State:
    """A closed block in about half the room. Like bytes of the numbers are put together first."""
    rows = np.empty((4, block["keys"].size), "<f4")
    rows[0], rows[1:] = np.diff(block["keys"].astype(np.int64), prepend=0), block["bins"]
    planes = rows.view(np.uint8).reshape(4, -1, 4).transpose(0, 2, 1)
    return {"packed": np.frombuffer(pack(planes.tobytes()), np.uint8), "zeros": block["zeros"]}


def _unpacked(block: State) -> State:
    planes = np.frombuffer(unpack(block["packed"].tobytes()), np.uint8).reshape(4, 4, -1)
    rows = planes.transpose(0, 2, 1).copy().view("<f4")[..., 0]
    return {"keys": rows[0].cumsum().astype(np.uint16), "bins": rows[1:], "zeros": block["zeros"]}
