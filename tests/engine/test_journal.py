"""The samples that wait for the next checkpoint."""

import numpy as np

from streamfit.engine.state.journal import Journal, samples_of
from streamfit.ingest.batch import Samples


def test_a_long_wait_loses_no_column():
    journal = Journal()
    journal.open(5, b"")
    for i in range(200):
        took = np.array([i / 2]) if i % 50 == 40 else None
        journal.note(
            Samples("s", "gap", np.array([i + 1.0]), 1, took=took, received=np.full(1, i // 3.0))
        )
    samples, counted = samples_of(journal.addition(b""), "s", "gap"), np.arange(200)
    np.testing.assert_array_equal(samples.values, counted + 1)
    np.testing.assert_array_equal(samples.received, counted // 3)
    np.testing.assert_array_equal(samples.took, np.where(counted % 50 == 40, counted / 2, np.nan))
