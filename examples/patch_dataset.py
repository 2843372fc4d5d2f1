"""Serve training patches from compressed scenes to worker processes.

`Patches` is all that PyTorch asks of a dataset, so with torch installed this works as it is:

    loader = torch.utils.data.DataLoader(Patches(files), batch_size=16, shuffle=True, num_workers=4)
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import hsicompress


class Patches:
    """The square patches of some scenes, as (band, y, x) radiance with NaN where it is missing."""

    def __init__(self, files: list[str], side: int = 32) -> None:
        # Without dask, a patch is decoded by the worker that asks for it.
        options = {"chunks": None, "mask_and_scale": True, "good_bands": True}
        self.cubes, self.side = [hsicompress.open(file, **options) for file in files], side
        self.corners = [
            (scene, top, left)
            for scene, cube in enumerate(self.cubes)
            for top in range(0, cube.sizes["y"] - side + 1, side)
            for left in range(0, cube.sizes["x"] - side + 1, side)
        ]

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, index: int) -> np.ndarray:
        scene, top, left = self.corners[index]
        return self.cubes[scene][:, top : top + self.side, left : left + self.side].values


if __name__ == "__main__":
    hsicompress.simulate("scene.hdr", lines=64, overwrite=True)
    hsicompress.compress("scene.hdr", "scene.h5", mode="lossless", overwrite=True)
    patches = Patches(["scene.h5"])
    order = np.random.default_rng(0).permutation(len(patches))
    with ProcessPoolExecutor(1, get_context("spawn")) as workers:
        batch = np.stack(list(workers.map(patches.__getitem__, order[:8], chunksize=8)))
    print(f"a batch of {len(patches)} patches: {batch.shape}, {batch.dtype}")
