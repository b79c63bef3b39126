import numpy as np
import pytest

from hpcmodels.io.layout import Layout, Variable
from hpcmodels.io.store import store_class


def stored(path, kind, values, differenced):
    variable = Variable(("node", "row", "x"), values.dtype.name, "", differenced=differenced)
    sizes = dict(zip(variable.dims, values.shape, strict=True))
    layout = Layout(sizes, {"choice": variable}, {"only": (("choice", 0),)})
    store = store_class(kind)(path, layout, "f", compress=True)
    store.write("only", {("choice", 0): values})
    store.index()
    return store


@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
@pytest.mark.parametrize("dtype", ["int8", "int16", "uint16", "int32"])
def test_differences_that_overflow_lose_nothing(tmp_path, kind, dtype):
    limits = np.iinfo(dtype)
    values = np.random.default_rng(0).integers(limits.min + 1, limits.max, (1, 9, 50), dtype)
    store = stored(tmp_path, kind, values, differenced=True)
    assert np.array_equal(store.chunk("choice", 0), values)
    assert np.array_equal(store.to_xarray()["choice"], values)


def test_differencing_shrinks_a_rising_policy(tmp_path):
    values = np.random.default_rng(0).integers(0, 2, (1, 100, 500)).cumsum(-1).astype("int16")
    for differenced in (False, True):
        stored(tmp_path / str(differenced), "zarr", values, differenced)
    plain, small = ((tmp_path / f"{d}/choice/0.0.0").stat().st_size for d in (False, True))
    assert small < plain / 2


def test_floats_cannot_be_differenced():
    with pytest.raises(ValueError, match="only integers"):
        Variable(("x",), "float64", "", differenced=True)
