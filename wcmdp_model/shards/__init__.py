"""One solve across a Dask cluster. Each part of the model stays on its own worker."""
