"""Trade-off studies: solve a problem at each point of a grid, on local processes or on Dask."""
