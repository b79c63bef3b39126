from support import contents, hpcmodels, sets

SIX_ROWS = {"grid.productivity": 3, "grid.smooth_hours": "false", "grid.debt": 3, "grid.hours": 5}
TWO_BLOCKS = {"simulation.variance_reduction": "false", "simulation.people": 9000}


def test_ranks_that_share_rows_and_blocks_give_the_bits_of_one(tmp_path):
    job = ("simulate", "loans", *sets(SIX_ROWS | TWO_BLOCKS), "--threads=1")
    hpcmodels(*job, "--out", tmp_path / "one")
    hpcmodels(*job, "--out", tmp_path / "many", ranks=7)
    one, many = (contents(tmp_path / name, "tables", "policies.zarr") for name in ("one", "many"))
    assert one == many
