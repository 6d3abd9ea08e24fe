"""A run on a Dask cluster. For a real one, use Client("tcp://scheduler:8786") and a shared output path."""

import numpy as np
from distributed import Client

import dmcl

if __name__ == "__main__":
    positions = np.random.default_rng(0).uniform(0, 100, (50_000, 3))
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        print("Dashboard:", client.dashboard_link)
        dmcl.find_groups(positions, box=100, tile_size=10_000, output="result.zarr", overwrite=True)

    result = dmcl.open_result("result.zarr")
    result.export(groups="groups.fits", overwrite=True)
    print(result)
