"""Chunked, labelled arrays on disk, as zarr or HDF5."""
