"""A product's raw files, rebuilt from decoded cubes as docs/format/whole-product.md says."""

import json
import zlib

import numpy as np

from plain_decoder.container import decode, read


def manifest_of(path):
    return json.loads(zlib.decompress(read(path)[3]["product/manifest"]))


def raw_files(path, main_cube):
    """The bytes of each file that has no compressed samples, by name."""
    attachments, files = read(path)[3], {}
    for file in manifest_of(path)["files"]:
        if file["copy_of"]:
            files[file["name"]] = files[file["copy_of"]]
            continue
        if file["image_sha256"]:
            continue
        image, is_hole = np.zeros((2, file["image_size"]), np.uint8)
        for array in file["arrays"]:
            cube = decode(attachments[f"product/cube-{n}"]) if (n := array["cube"]) else main_cube
            samples = arranged(cube, array)
            for offset, *steps, z, y, x, planes, lines, items in np.cumsum(array["blocks"], 1).T:
                block = samples[z : z + planes, y : y + lines, x : x + items]
                layout = offset, (*steps, samples.itemsize)
                np.ndarray(block.shape, block.dtype, image, *layout)[...] = block
                np.ndarray(block.shape, f"i{block.itemsize}", is_hole, *layout)[...] = -1
        start, length = file["remainder"]
        remainder = zlib.decompress(attachments["product/remainders"][start : start + length])
        image[is_hole == 0] = list(remainder)
        files[file["name"]] = image.tobytes()
    return files


def arranged(cube, array):
    samples = cube.transpose([axis for axis, _, _ in array["view"]])
    for axis, (_, first, backwards) in enumerate(array["view"]):
        positions = range(first, first + array["shape"][axis])
        samples = samples.take(positions[:: -1 if backwards else 1], axis)
    if array["split"]:
        (scale, fill), limits = array["split"], np.iinfo(array["dtype"])
        fraction, whole = np.modf(samples.astype(float).clip(0))
        part = (whole if scale is None else np.rint(fraction * scale)).clip(limits.min, limits.max)
        samples = part if fill is None else np.where(samples == -9999, fill, part)
    return samples.astype(array["dtype"])
