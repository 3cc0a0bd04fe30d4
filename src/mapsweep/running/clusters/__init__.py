"""Other machines: a dask cluster, and Slurm as a job array or as dask workers."""
