"""Handing chunks to this machine's workers or to a dask cluster."""
