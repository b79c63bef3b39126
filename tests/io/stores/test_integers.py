import numpy as np
import pytest

from hpcmodels.io.stores.dataset import to_xarray
from hpcmodels.io.stores.formats import store_class
from hpcmodels.io.stores.layout import Layout, Variable


@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
@pytest.mark.parametrize("dtype", ["int8", "int16", "uint16", "int32"])
def test_compressed_integers_lose_nothing(tmp_path, kind, dtype):
    limits = np.iinfo(dtype)
    values = np.random.default_rng(0).integers(limits.min + 1, limits.max, (1, 9, 50), dtype)
    variable = Variable(("node", "row", "x"), dtype, "")
    sizes = dict(zip(variable.dims, values.shape, strict=True))
    layout = Layout(sizes, {"choice": variable}, {"only": (("choice", 0),)})
    store = store_class(kind)(tmp_path, layout, "f", compress=True)
    store.write("only", {("choice", 0): values})
    store.index()
    assert np.array_equal(store.chunk("choice", 0), values)
    assert np.array_equal(to_xarray(store)["choice"], values)
