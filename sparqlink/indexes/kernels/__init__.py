"""The compiled indexes. Importing a module here imports Numba, so `choice.build` does it only when it must."""
