"""Many runs of one scenario with other settings, on local processes or on Dask."""
