import numpy as np
import pytest
from scipy import stats

from streamfit.fitting.markov.chain import Chain
from streamfit.fitting.markov.sample import Sample, Workers


def textbook_e_step(chain, gaps, lengths):
    """Eqs. (19) and (20), one flow and one gap at a time."""
    size = chain.size
    initial, transitions, exits = chain.moves[-1, :-1], chain.moves[:-1, :-1], chain.moves[:-1, -1]
    densities = stats.gamma.pdf(gaps[:, None], chain.orders, scale=chain.means / chain.orders)
    counts, times, total = np.zeros((size + 1, size + 1)), np.zeros(size), 0.0
    for flow in np.split(np.arange(len(gaps)), np.cumsum(lengths)[:-1]):
        forward, predicted = [], initial
        for k in flow:
            joint = predicted * densities[k]
            total += np.log(joint.sum())
            forward.append(joint / joint.sum())
            predicted = forward[-1] @ transitions
        total += np.log(forward[-1] @ exits)
        share = forward[-1] * exits / (forward[-1] @ exits)
        counts[:-1, -1] += share
        times += share * gaps[flow[-1]]
        for k, filtered in zip(flow[-2::-1], forward[-2::-1], strict=True):
            pairs = filtered[:, None] * transitions * share / (filtered @ transitions)
            counts[:-1, :-1] += pairs
            share = pairs.sum(axis=1)
            times += share * gaps[k]
        counts[-1, :-1] += share
    return counts, times, total


def flows_of(gaps, lengths):
    lasts = np.zeros(len(gaps), dtype=bool)
    lasts[np.cumsum(lengths) - 1] = True
    return Sample(gaps, lasts, Workers())


def random_chain(size, rng, stay=0.0):
    weights = rng.random((size + 1, size + 1)) + stay * np.eye(size + 1)
    return Chain.of(rng.integers(1, 4, size), rng.uniform(0.5, 2, size), weights)


@pytest.mark.parametrize("size", [1, 3, 7])
@pytest.mark.parametrize("lengths", [[1], [3], [1] * 40, [5, 1, 300, 2, 17], [17_003]])
def test_e_step_equals_the_textbook_recursion_wherever_the_cuts_fall(size, lengths):
    rng = np.random.default_rng(size)
    chain, gaps = random_chain(size, rng), rng.exponential(size=sum(lengths))
    counts, times, total = textbook_e_step(chain, gaps, lengths)
    found = flows_of(gaps, lengths).expect(chain)
    assert found.log_likelihood == pytest.approx(total, rel=1e-9)
    assert found.counts == pytest.approx(counts, rel=1e-7)
    assert found.times == pytest.approx(times, rel=1e-7)


def test_chain_that_never_forgets_is_still_joined_exactly():
    rng = np.random.default_rng(1)
    moves = random_chain(3, rng, stay=1e6).moves
    chain = Chain.of(np.ones(3, dtype=np.int64), np.array([0.99, 1.0, 1.01]), moves)
    gaps = rng.exponential(size=17_000)
    counts, _, total = textbook_e_step(chain, gaps, [17_000])
    found = flows_of(gaps, [17_000]).expect(chain)
    assert found.log_likelihood == pytest.approx(total, rel=1e-10)
    assert found.counts == pytest.approx(counts, rel=1e-7)


def test_gradient_equals_finite_differences_of_the_likelihood():
    rng = np.random.default_rng(2)
    chain, sample = random_chain(3, rng), flows_of(rng.exponential(size=600), [6] * 100)
    place = chain.coordinates()

    def likelihood(shift):
        return sample.expect(chain.at(place + shift)).log_likelihood

    slopes = [(likelihood(h) - likelihood(-h)) / 2e-5 for h in 1e-5 * np.eye(len(place))]
    assert chain.gradient(sample.expect(chain)) == pytest.approx(slopes, abs=1e-3)


def test_m_step_with_free_orders_never_lowers_the_likelihood_or_exceeds_the_phases():
    rng = np.random.default_rng(3)
    gaps = rng.gamma(rng.choice([1, 9], 2000), 0.2)
    chain, sample = random_chain(3, rng), flows_of(gaps, [10] * 200)
    history = []
    for _ in range(40):
        statistics = sample.expect(chain)
        history.append(statistics.log_likelihood)
        chain = chain.maximise(statistics, phases=9)
        assert chain.orders.sum() <= 9
    assert np.diff(history).min() > -1e-8
    assert chain.orders.max() > 3
