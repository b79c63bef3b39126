"""The problems of `own.py`, written for the specialist tools. Each function imports its tool.

pip install econ-ark dcegm sequence-jacobian
"""

import os

import numpy as np

from hpcmodels import own


def hark_life_cycle(points: int):
    from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType

    return IndShockConsumerType(
        cycles=1,
        T_cycle=59,
        T_retire=39,
        CRRA=2.0,
        DiscFac=0.96,
        Rfree=[1.03] * 59,
        LivPrb=[1.0] * 59,
        PermGroFac=[1.02] * 39 + [0.7] + [1.0] * 19,
        PermShkStd=[0.1] * 39 + [0.0] * 20,
        TranShkStd=[0.1] * 39 + [0.0] * 20,
        PermShkCount=7,
        TranShkCount=7,
        UnempPrb=0.05,
        IncUnemp=0.3,
        UnempPrbRet=0.0,
        IncUnempRet=0.0,
        BoroCnstArt=0.0,
        aXtraMin=0.001,
        aXtraMax=50,
        aXtraNestFac=3,
        aXtraCount=points,
        verbose=False,
    )


def hark_portfolio():
    """On 100 savings and 26 shares, which bring it within 1e-3."""
    from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType

    by_age = {"Rfree": 1.02, "LivPrb": 0.99, "PermGroFac": 1.01}
    by_age |= {"PermShkStd": 0.103, "TranShkStd": 0.272}
    return PortfolioConsumerType(
        **{name: [value] * 19 for name, value in by_age.items()},
        cycles=1,
        T_cycle=19,
        T_retire=0,
        CRRA=10.0,
        DiscFac=0.96,
        RiskyAvg=1.06,
        RiskyStd=0.157,
        PermShkCount=5,
        TranShkCount=5,
        RiskyCount=5,
        UnempPrb=0.0,
        aXtraCount=100,
        ShareCount=26,
        verbose=False,
    )


def dcegm_large():
    """A compiled function that solves `problems.LARGE`, and one that reads consumption."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # so that JAX starts one thread
    import dcegm
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    levels, moves = map(jnp.array, own.rouwenhorst(25, 0.9, 0.1))
    health = jnp.array([[0.9, 0.1], [0.3, 0.7]])

    def utility(consumption, choice, sick, lagged_choice):
        effort = choice * (0.55 + 0.3 * sick - 0.2 * lagged_choice)
        return (consumption**-0.95 - 1) / -0.95 - effort

    def budget(lagged_choice, x, z, asset_end_of_previous_period, income_shock_previous_period):
        wage = jnp.exp(0.75 + 0.04 * x + levels[z] + income_shock_previous_period)
        return 1.03 * asset_end_of_previous_period + jnp.where(lagged_choice == 1, wage, 0.5)

    def moved(period, choice, x):
        return {"period": period + 1, "lagged_choice": choice, "x": min(x + choice, 19)}

    model = dcegm.setup_model(
        model_config={
            "n_periods": 5,
            "choices": [0, 1],
            "deterministic_states": {"x": np.arange(20)},
            "stochastic_states": {"z": np.arange(25), "sick": [0, 1]},
            "continuous_states": {"assets_end_of_period": 50 * np.linspace(0, 1, 500) ** 1.5},
            "n_quad_points": 5,
        },
        model_specs={"n_choices": 2},
        utility_functions={
            "utility": utility,
            "marginal_utility": lambda consumption: consumption**-1.95,
            "inverse_marginal_utility": lambda marginal_utility: marginal_utility ** (-1 / 1.95),
        },
        utility_functions_final_period={
            "utility": lambda wealth, choice, sick, lagged_choice: utility(
                wealth, choice, sick, lagged_choice
            ),
            "marginal_utility": lambda wealth: wealth**-1.95,
        },
        budget_constraint=budget,
        state_space_functions={"next_period_deterministic_state": moved},
        stochastic_states_transitions={"z": lambda z: moves[z], "sick": lambda sick: health[sick]},
    )
    parameters = {"discount_factor": 0.95, "interest_rate": 0.03, "taste_shock_scale": 0.2}
    parameters |= {"income_shock_std": 0.2, "income_shock_mean": 0.0}
    compiled = model.get_solve_func()

    def solve():
        solution = compiled(parameters)
        solution.value.block_until_ready()
        return solution

    def consumption(solution, cash):
        states = {"period": 0, "lagged_choice": 1, "x": 5, "z": 12, "sick": 0}
        states = {name: np.full(len(cash), value) for name, value in states.items()}
        states["assets_begin_of_period"] = np.array(cash, float)
        return np.array(solution.policy_for_states_and_choices(states, np.ones(len(cash), int)))

    return solve, consumption


def sequence_jacobian_aiyagari() -> tuple[float, float]:
    """Its standard household on as many points, with Brent's method to the same tolerance."""
    from scipy.optimize import brentq
    from sequence_jacobian import grids, hetblocks

    labour, _, moves = grids.markov_rouwenhorst(0.9, 0.4, 7)
    given = {"a_grid": grids.asset_grid(0, 200, 500), "Pi": moves, "beta": 0.96, "eis": 1 / 3}

    def capital(interest: float) -> float:
        return (0.36 / (interest + 0.08)) ** (1 / 0.64)

    def gap(interest: float) -> float:
        income = 0.64 * capital(interest) ** 0.36 * labour
        found = hetblocks.hh_sim.hh.steady_state(given | {"r": interest, "y": income})
        return found["A"] - capital(interest)

    interest = brentq(gap, 0.0, 0.04, xtol=1e-8)
    return interest, capital(interest)
