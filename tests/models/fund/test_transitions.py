import numpy as np
import pytest

from hpcmodels.models.fund.settings import Productivity
from hpcmodels.models.fund.transitions import productivity_chain
from hpcmodels.solve import chains


def test_the_default_levels_are_those_of_a_separate_implementation():
    chain = productivity_chain(Productivity())
    assert chain.nodes[[0, 13, 26]] == pytest.approx([0.147781, 0.293985, 0.427454], abs=1e-6)
    assert chains.chain_moments(chain).mean == pytest.approx(0.311472, abs=1e-6)


def test_proportional_levels_have_the_chosen_mean_and_the_process_in_their_logs():
    keys = {"discretisation": "conditional_moments", "level_rule": "proportional"}
    chain = productivity_chain(Productivity(**keys, mean_level=0.4))
    logs = chains.chain_moments(chain._replace(nodes=np.log(chain.nodes)))
    assert chains.chain_moments(chain).mean == pytest.approx(0.4)
    assert logs[1:] == pytest.approx((0.09655, 0.9802), abs=0.005)


@pytest.mark.parametrize(
    "keys", [{"process": "tauchen", "discretisation": "conditional_moments"}, {"mean_level": 0.4}]
)
def test_a_key_that_would_have_no_effect_is_refused(keys):
    with pytest.raises(ValueError, match=list(keys)[-1]):
        Productivity(**keys)
