"""The experiments of Xu and He, run in batches with the package's own solvers and systems."""
