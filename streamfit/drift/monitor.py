"""One baseline, and the windows that are compared with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamfit.drift import limits
from streamfit.drift.dependence import BLOCK_SIZES, measured_variances
from streamfit.drift.scan import (
    BINS,
    BLOCK,
    FEATURES,
    LARGEST,
    LEVEL,
    RING,
    ROUGHNESS,
    SCALES,
    SCORE_CLIP,
    WINDOWS,
    scan,
)
from streamfit.drift.scores import FAR_SCORE, bin_features, bins_of, grid_for
from streamfit.drift.settings import DriftSettings
from streamfit.packing import pack, unpack
from streamfit.types import Floats, State

BASELINE = 65_536
"""A baseline stops growing here, so that any ramp leaves it behind in the end."""
NEVER = 2**62

_FLOORS = np.array([1.5, 3.0, 3.0, 4.0, 3.0])
"""Times `min_effect`, the tolerated change: in standard deviations for the level, else relative."""
_MOST_TOLERATED = 0.75 * FAR_SCORE
_ARRAYS = (
    "ring",
    "grid",
    "table",
    "gathered",
    "baseline",
    "roughness",
    "sums",
    "noise",
    "allan",
    "tolerated",
)
_COMPRESSED = np.dtype(
    [
        ("grid", "f8", 3),
        ("gathered", "f8", (2, BINS)),
        ("baseline", "f8", (2, BINS)),
        ("roughness", "f8", 3),
        ("noise", "f8", (SCALES, FEATURES)),
        ("allan", "f8", (2, FEATURES, SCALES)),
        ("tolerated", "f8", (2, FEATURES)),
        ("_wander", "f8", SCALES),
        ("table", "f4", (BINS, ROUGHNESS)),
        ("sums", "f4", (SCALES, WINDOWS * FEATURES)),
        ("_limits", "f4", (2, SCALES, WINDOWS * FEATURES)),
    ]
)
"""The arrays that are not read within a block of samples."""
_COMPRESSED_NAMES = _COMPRESSED.names or ()


@dataclass(frozen=True)
class Deviation:
    """The window that is furthest out: its mean of one feature, and that as a share of a limit."""

    feature: int
    window: int
    mean: float
    share: float


class Monitor:
    """Scores samples through the baseline's distribution, and watches five features of the scores.

    Samples are gathered as they come, but join the baseline and its calibration only at `adopt`,
    which the owner calls when nothing looks amiss. Until then the limits stand still.
    """

    def __init__(self, settings: DriftSettings) -> None:
        self._settings = settings
        self.age = 0
        self.adopted_age = 0
        self.nominated: State | None = None
        self._compressed: bytes | None = None
        self.ring = np.zeros(RING)
        self.grid = np.ones(3)
        self.table = np.zeros((BINS, ROUGHNESS), np.float32)
        self.gathered = np.zeros((2, BINS))
        self.baseline = np.zeros((2, BINS))
        self.roughness = np.zeros(3)
        self.sums = np.zeros((SCALES, WINDOWS * FEATURES), np.float32)
        self.noise = np.zeros((SCALES, FEATURES))
        # A as measured for this baseline, and as inherited from the one before.
        self.allan = np.zeros((2, FEATURES, SCALES))
        self.tolerated = np.zeros((2, FEATURES))
        self._wander = np.ones(SCALES)
        self._limits = np.zeros((2, *self.sums.shape), np.float32)

    def compress(self) -> None:
        """Compress all but the ring until it is next read, which takes a slow stream minutes."""
        if self._compressed is None:
            arrays = []
            for name in _COMPRESSED_NAMES:
                arrays.append(getattr(self, name).tobytes())
                delattr(self, name)
            self._compressed = pack(b"".join(arrays))

    def __getattr__(self, name: str) -> Any:
        if name not in _COMPRESSED_NAMES:
            raise AttributeError(name)
        self._decompress()
        return object.__getattribute__(self, name)

    def _decompress(self) -> None:
        if self._compressed is not None:
            arrays, self._compressed = np.frombuffer(unpack(self._compressed), _COMPRESSED), None
            for name in _COMPRESSED_NAMES:
                setattr(self, name, arrays[name][0].copy())
            self._share_histogram()

    def start(self, values: Floats) -> None:
        """Begin anew with these values as the baseline: whole blocks, and at most a ring."""
        self._decompress()
        values = np.clip(values, -LARGEST, LARGEST)
        self.grid = grid_for(values)
        bins = bins_of(values, self.grid)
        self.baseline[0] = np.bincount(bins, minlength=BINS)
        self._score()
        scores = np.clip(self.table[bins, LEVEL], -SCORE_CLIP, SCORE_CLIP)
        self.roughness[:] = scores[0], np.mean(np.diff(scores) ** 2) / 2, 0
        self.age, self.gathered = 0, np.zeros((2, BINS))
        self.sums[:] = self.noise[:] = 0
        self.take(values, NEVER)
        self._calibrate(self._evidence())

    def take(self, values: Floats, armed_from: int) -> tuple[int, bool]:
        """Take values until an alarm; return how many were taken, and whether there is one."""
        if self._compressed is not None and self.age % BLOCK + values.size < BLOCK:
            for value in values.tolist():
                self.ring[self.age % RING] = max(min(value, LARGEST), -LARGEST)
                self.age += 1
            return values.size, False
        learning = self.age < BASELINE
        taken, alarm = scan(
            values[: BASELINE - self.age] if learning else values,
            self.age,
            armed_from,
            learning,
            self.ring,
            self.grid,
            self.table,
            self.gathered,
            self.roughness,
            self.sums,
            self._limits,
            self.noise,
        )
        self.age += taken
        return taken, alarm

    def nominate(self) -> None:
        """Mark the point up to which the next `adopt` reaches: a change takes time to show."""
        self.nominated = self._evidence()

    def adopt(self) -> None:
        """Accept as normal all that came before `nominate`, or else all so far."""
        if self.nominated:
            self._calibrate(self.nominated)
        elif self.age <= RING:
            self.start(self.latest(self.age))
        else:
            self._calibrate(self._evidence())

    def absorb(self, values: Floats) -> None:
        """Take these values, and accept all so far as normal."""
        while values.size:
            values = values[self.take(values, NEVER)[0] :]
        self.nominated = None
        self.adopt()

    def tolerate(self, deviation: Deviation) -> None:
        """Raise no alarm for this much again until the next `adopt`, but still for more."""
        side = int(deviation.mean > 0)
        self.tolerated[side, deviation.feature] = min(1.1 * abs(deviation.mean), _MOST_TOLERATED)
        self._set_limits()

    def wander(self, count: int) -> float:
        """The standard deviation of a steady mean of so many scores, relative to one score's."""
        return float(np.interp(np.log(count), np.log(BLOCK_SIZES), self._wander))

    def bequeath(self) -> None:
        """Keep what was learnt of the stream's dependence as a prior for the next baseline."""
        measured = self.adopted_age >= 6 * BLOCK_SIZES
        self.allan[1][:, measured] = self.allan[0][:, measured]

    def latest(self, count: int) -> Floats:
        return self.ring.take(np.arange(self.age - count, self.age) % RING)

    def scores(self, values: Floats) -> Floats:
        bins = bins_of(np.clip(values, -LARGEST, LARGEST), self.grid)
        return np.asarray(self.table[bins, LEVEL], np.float64)

    def share_at(self, value: float) -> float:
        """The share of the baseline that lies in this value's bin."""
        counts = self.baseline[0]
        return float(counts[bins_of(np.array([value]), self.grid)[0]] / counts.sum())

    def deviations(self, feature: int, count: int) -> Floats:
        """One feature of the latest values, less its baseline mean."""
        features = self.table[bins_of(self.latest(count), self.grid)].astype(np.float64)
        if feature != ROUGHNESS:
            return features[:, feature]
        scores = np.clip(features[:, LEVEL], -SCORE_CLIP, SCORE_CLIP)
        steps: Floats = np.diff(scores, prepend=scores[1]) ** 2 / 2 - self.roughness[1]
        return steps

    def mean_over(self, feature: int, count: int) -> float:
        """The mean deviation of one feature in the window that is nearest to this length."""
        index = int(np.abs(limits.WINDOW_SIZES - count).argmin())
        return float(self.sums.flat[index * FEATURES + feature] / limits.WINDOW_SIZES.flat[index])

    def furthest(self) -> Deviation:
        shares = (self.sums / self._limits).max(axis=0).ravel()
        index = int(shares.argmax())
        window = int(limits.WINDOW_SIZES.flat[index // FEATURES])
        mean = float(self.sums.flat[index]) / window
        return Deviation(index % FEATURES, window, mean, float(shares[index]))

    def _evidence(self) -> State:
        return {
            "age": self.age,
            "histogram": self.gathered.copy(),
            "roughness": float(self.roughness[2]) / min(self.age, BASELINE),
            "allan": measured_variances(self.noise, self.age),
        }

    def _calibrate(self, evidence: State) -> None:
        self._decompress()
        self.adopted_age, self.nominated = evidence["age"], None
        self.tolerated[:] = 0
        is_new = (self.baseline[0] != evidence["histogram"][0]).any()  # not so within `start`
        self.baseline[:] = evidence["histogram"]
        self.roughness[1] = evidence["roughness"]
        self.allan[0] = evidence["allan"]
        self._share_histogram()
        if is_new:
            self._score()
        self._set_limits()

    def _share_histogram(self) -> None:
        """A full baseline gathers no more, so one copy will do until the next `start`."""
        if self.adopted_age >= BASELINE:
            self.gathered = self.baseline

    def _score(self) -> None:
        counts = self.baseline[0]
        features = bin_features(counts)
        self.table[:] = features.T - (features * counts).sum(axis=1) / counts.sum()

    def _set_limits(self) -> None:
        counts = self.baseline[0]
        size = counts.sum()
        centred = self.table.T.astype(np.float64)
        # A feature that never varied might yet: allow for two samples that differ.
        slack = 2 / size
        means = np.append(-centred.min(axis=1), self.roughness[1]) + slack
        single = np.append((centred**2 * counts).sum(axis=1) / size, 3 * means[-1] ** 2) + slack
        skews = 1 / means
        skews[LEVEL] = (
            (centred[LEVEL] ** 2 * centred[LEVEL] * counts).sum() / size / single[LEVEL] ** 2
        )
        means[LEVEL] = np.sqrt(single[LEVEL])
        correlation = max(float(1 - self.roughness[1] / (single[LEVEL] - slack / 2)), 0.0)
        allan = limits.allan_variances(
            self.allan[0], self.allan[1], self.adopted_age, single, correlation
        )
        deviations = limits.window_deviations(allan, single, size, self.adopted_age)
        self._wander = deviations[LEVEL, ::WINDOWS] / means[LEVEL]
        clumping = allan[:, 2] * BLOCK_SIZES[2] / single
        clumping[ROUGHNESS] = np.inf  # squares are gamma even when independent
        floors = np.maximum(self._settings.min_effect * _FLOORS * means, self.tolerated)
        threshold = self._settings.threshold
        self._limits = limits.window_limits(deviations, threshold, skews, clumping, floors)

    def state(self) -> State:
        arrays = {name: getattr(self, name).copy() for name in _ARRAYS}
        return {
            "age": self.age,
            "adopted_age": self.adopted_age,
            "nominated": self.nominated,
            **arrays,
        }

    def load_state(self, state: State) -> None:
        self.age, self.adopted_age = state["age"], state["adopted_age"]
        self.nominated = state["nominated"]
        for name in _ARRAYS:
            getattr(self, name)[:] = state[name]
        self._share_histogram()
        self._set_limits()  # not stored, so that a new sensitivity applies at once
