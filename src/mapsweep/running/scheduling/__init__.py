"""Handing chunks to threads or to a dask cluster."""
