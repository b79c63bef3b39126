"""Reading from many separate arrays in one compiled loop. Nothing checks the indices."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from hpcmodels.compiled.arrays import Array
from hpcmodels.compiled.jit import at, kernel


def _item_at(context: Any, address: Any, index: Any, like: Any) -> Any:
    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.inttoptr(arguments[0], context.get_data_type(like.dtype).as_pointer())
        return builder.load(builder.gep(start, [arguments[1]]))

    return like.dtype(types.int64, types.int64, like), load


_item: Any = intrinsic(_item_at)


@kernel
def take_from(addresses: Array, source: Array, places: Array, out: Array) -> None:
    """out[k, i] = tables[source[i]][places[k, i]].

    The tables are contiguous, have `out`'s type, and start at these addresses. Address 0 gives 0.
    """
    for k in range(len(places)):
        for i in range(len(source)):
            address = at(addresses, source[i])
            out[k, i] = _item(address, places[k, i], out) if address else 0
