import mmap

import numpy as np
import pytest
import tensorstore

from hpcmodels.errors import InputError
from hpcmodels.io.journal import Journal
from hpcmodels.io.stores.dataset import to_xarray
from hpcmodels.io.stores.formats import store_class
from hpcmodels.io.stores.layout import Coordinate, Layout, Variable

VALUES = np.arange(18, dtype="float32").reshape(6, 3)
LAYOUT = Layout(
    sizes={"row": 5, "column": 3},
    variables={"x": Variable(("row", "column"), "float32", "numbers", (2,))},
    units={f"unit-{i}": (("x", i),) for i in range(3)},
    coordinates={
        "row": Coordinate(("row",), np.array(list("abcde"))),
        "width": Coordinate(("column",), np.array([0.0, 0.5, 2.0])),
    },
)


@pytest.fixture(params=["zarr", "hdf5"])
def make(request, tmp_path):
    def make(units=range(3), compress=False, fingerprint="ours"):
        store = store_class(request.param)(tmp_path, LAYOUT, fingerprint, compress=compress)
        for i in units:
            store.write(f"unit-{i}", {("x", i): VALUES[2 * i : 2 * i + 2]})
        return store

    return make


@pytest.mark.parametrize("compress", [False, True])
def test_xarray_and_the_chunk_reader_see_what_was_written(make, compress):
    store = make(compress=compress)
    store.index()
    with to_xarray(store) as dataset:
        np.testing.assert_array_equal(dataset["x"], VALUES[:5])
        assert dataset["x"].sel(row="b").coords["width"].values.tolist() == [0, 0.5, 2]
    np.testing.assert_array_equal(store.chunk("x", 1), VALUES[2:4])


@pytest.mark.parametrize("compress", [False, True])
def test_tensorstore_reads_a_zarr_store(tmp_path, compress):
    store = store_class("zarr")(tmp_path, LAYOUT, "ours", compress=compress)
    for i in range(3):
        store.write(f"unit-{i}", {("x", i): VALUES[2 * i : 2 * i + 2]})
    store.index()
    array = tensorstore.open({"driver": "zarr", "kvstore": f"file://{tmp_path}/x"}).result()
    np.testing.assert_array_equal(array.read().result(), VALUES[:5])


def test_an_uncompressed_chunk_is_a_read_only_map_of_its_file(make):
    chunk = make().chunk("x", 0)
    assert not chunk.flags.writeable
    while isinstance(chunk, np.ndarray):
        chunk = chunk.base
    assert isinstance(chunk, mmap.mmap)


def test_a_missing_chunk_is_an_error_and_never_zeros(make):
    store = make(units=[0, 2])
    assert store.finished() == ["unit-0", "unit-2"]
    with pytest.raises(InputError, match="unit-1"):
        store.chunk("x", 1)


def test_another_jobs_units_do_not_count(make):
    make(fingerprint="theirs")
    assert make(units=[]).finished() == []


def test_a_journal_passes_over_a_line_that_was_cut_short(tmp_path):
    writer = Journal(tmp_path)
    writer.add("kept", [1.5, float("inf")])
    writer.add("torn", 2)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-4])
    Journal(tmp_path).add("later", 3)
    assert Journal(tmp_path).entries() == {"kept": [1.5, float("inf")], "later": 3}
