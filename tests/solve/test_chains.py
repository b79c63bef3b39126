import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import binom

from hpcmodels.empirics.filters import hp_cycle
from hpcmodels.errors import InputError
from hpcmodels.solve import chains

THREE = chains.Regimes(
    means=np.array([6.810, 6.969, 7.100]),
    persistence=np.array([0.83, 0.82, 0.78]),
    shock_sds=np.array([0.0165, 0.0093, 0.0104]),
    transitions=np.array([[0.87, 0.13, 0], [0.13, 0.68, 0.19], [0, 0.08, 0.92]]),
)


def test_tauchen_gives_the_chain_of_the_quantecon_arellano_lecture():
    chain = chains.tauchen(51, 0.945, 0.025)
    assert np.exp(chain.nodes[[20, 30]]) == pytest.approx([0.955174, 1.046930], abs=1e-6)
    assert chain.transitions[25, 25] == pytest.approx(0.145553, abs=1e-6)
    assert chain.transitions.sum(axis=1) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("persistence", [-0.4, 0.0, 0.97])
def test_rouwenhorst_has_the_moments_of_its_ar1(persistence):
    moments = chains.chain_moments(chains.rouwenhorst(7, persistence, 0.1))
    assert moments == pytest.approx((0, 0.1 / np.sqrt(1 - persistence**2), persistence), abs=1e-12)


def test_one_regime_is_plain_rouwenhorst():
    one = chains.Regimes(np.array([2.0]), np.array([0.9]), np.array([0.1]), np.ones((1, 1)))
    chain, plain = chains.discretise(one, 5), chains.rouwenhorst(5, 0.9, 0.1)
    assert chain.nodes == pytest.approx(2 + plain.nodes, abs=1e-13)
    assert chain.transitions == pytest.approx(plain.transitions, abs=1e-13)


def test_regime_moments_are_those_of_a_simulated_panel():
    random, units = np.random.default_rng(0), 40_000
    regime, x = np.zeros(units, int), np.full(units, 7.0)
    for _ in range(120):
        regime = (random.random((units, 1)) > THREE.transitions.cumsum(1)[regime, :-1]).sum(1)
        mean, rho, sd = (values[regime] for values in THREE[:3])
        previous, x = x, (1 - rho) * mean + rho * x + sd * random.standard_normal(units)
    simulated = x.mean(), x.std(), np.corrcoef(x, previous)[0, 1]
    assert chains.regime_moments(THREE) == pytest.approx(simulated, abs=2e-3)


def test_the_regime_chain_is_binomial_within_regimes_and_keeps_mean_and_sd():
    chain = chains.discretise(THREE, 9)
    expected = np.outer(chains.stationary(THREE.transitions), binom.pmf(range(9), 8, 0.5))
    assert chains.stationary(chain.transitions) == pytest.approx(expected.ravel(), abs=1e-12)
    process, moments = chains.regime_moments(THREE), chains.chain_moments(chain)
    assert moments[:2] == pytest.approx(process[:2], abs=1e-10)
    assert moments[:2] == pytest.approx((7.008767, 0.096550), abs=1e-6)
    assert (moments[2], process[2]) == pytest.approx((0.9107, 0.9802), abs=1e-4)


def cycle_sd(autocovariances):
    """Of the HP cycle, in the middle of a long sample."""
    weights = hp_cycle(np.eye(len(autocovariances)))[:, len(autocovariances) // 2]
    return np.sqrt(weights @ toeplitz(autocovariances) @ weights)


def test_conditional_moments_keep_the_persistence_and_the_cycle_of_switching_regimes():
    chain = chains.discretise(THREE, 9, method="conditional_moments")
    moments, process = chains.chain_moments(chain), chains.regime_moments(THREE)
    assert moments.autocorrelation == pytest.approx(process.autocorrelation, abs=0.005)
    assert moments[:2] == pytest.approx(process[:2], abs=0.001)

    random, regime, x = np.random.default_rng(0), np.zeros(2000, int), [np.full(2000, 7.0)]
    for _ in range(300):
        regime = (random.random((2000, 1)) > THREE.transitions.cumsum(1)[regime, :-1]).sum(1)
        mean, rho, sd = (values[regime] for values in THREE[:3])
        x.append(mean + rho * (x[-1] - mean) + sd * random.normal(size=2000))
    simulated = hp_cycle(np.array(x).T)[:, 100:-20].std()
    gaps, shares = chain.nodes - moments.mean, chains.stationary(chain.transitions)
    lagged = [
        shares * gaps @ np.linalg.matrix_power(chain.transitions, k) @ gaps for k in range(61)
    ]
    assert cycle_sd(lagged) == pytest.approx(simulated, rel=0.15)


@pytest.mark.parametrize("count", [2, 3, 9, 101])
@pytest.mark.parametrize("persistence", [-0.5, 0.0, 0.9, 0.999])
def test_conditional_moments_of_an_ar1_are_exact_at_every_node(count, persistence):
    nodes, chances = chains.conditional_moments(count, persistence, 0.1, means=2.0)
    means = 2 + persistence * (nodes - 2)
    assert chances @ nodes == pytest.approx(means, abs=1e-9)
    assert (chances * (nodes - means[:, None]) ** 2).sum(axis=1) == pytest.approx(0.01, rel=1e-8)


def test_conditional_moments_switch_regimes_by_the_given_chances():
    means, *ar1, switches = (values.tolist() for values in THREE)
    chain = chains.conditional_moments(5, *ar1, means=means, transitions=switches)
    by_regime = chain.transitions.reshape(15, 3, 5).sum(axis=2)
    assert by_regime == pytest.approx(THREE.transitions.repeat(5, axis=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((5, [0.9, 0.8], 0.1), "a row for each regime"), ((5, 1.0, 0.1), "between -1 and 1")],
)
def test_conditional_moments_of_no_process_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        chains.conditional_moments(*arguments)


def test_nodes_can_be_stretched_to_a_ratio_of_sd_to_mean():
    mean, sd, _ = chains.chain_moments(chains.discretise(THREE, 5, sd_over_mean=0.01))
    assert (mean, sd / mean) == pytest.approx((chains.regime_moments(THREE).mean, 0.01))


@pytest.mark.parametrize(
    ("transitions", "message"),
    [(np.eye(3), "no single long-run"), (np.array([[0.5, 0.5, 0]] * 3), "regime 2 .* never")],
)
def test_regimes_that_do_not_communicate_are_refused(transitions, message):
    with pytest.raises(InputError, match=message):
        chains.discretise(THREE._replace(transitions=transitions), 3)
