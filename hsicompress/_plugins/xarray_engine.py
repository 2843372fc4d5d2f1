"""The backend behind `xarray.open_dataset(path, engine="hsicompress")`.

xarray imports it whenever it opens any file, so its own imports are few.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from hsicompress._container.recognition import is_container


class HsicompressBackend(BackendEntrypoint):
    description = "Open hyperspectral cubes compressed by hsicompress"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        return is_container(filename_or_obj)

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: Any = False,
        decode_times: Any = True,
        decode_timedelta: Any = False,
        use_cftime: Any = None,
        concat_characters: Any = True,
        decode_coords: Any = True,
        add_noise: bool = False,
        storage_options: dict[str, Any] | None = None,
        good_bands: bool = False,
        wavelengths: Any = None,
        bbox: Any = None,
        bbox_crs: Any = None,
    ) -> xr.Dataset:
        """Open the cube as a Dataset. The arguments that xarray lacks are those of `open`."""
        from hsicompress._api.reading import open
        from hsicompress._io.formats.cf.names import VARIABLE

        by_variable = isinstance(mask_and_scale, Mapping)  # xarray then decodes those not named
        array = open(
            filename_or_obj,
            chunks=None,
            mask_and_scale=mask_and_scale.get(VARIABLE, True) if by_variable else mask_and_scale,
            add_noise=add_noise,
            storage_options=storage_options,
            good_bands=good_bands,
            wavelengths=wavelengths,
            bbox=bbox,
            bbox_crs=bbox_crs,
        )
        dataset = xr.decode_cf(
            array.to_dataset(),
            mask_and_scale=mask_and_scale,
            decode_times=decode_times,
            decode_timedelta=decode_timedelta,
            use_cftime=use_cftime,
            concat_characters=concat_characters,
            decode_coords=decode_coords,
        )
        dataset = dataset.drop_vars(drop_variables or (), errors="ignore")
        dataset.set_close(array.close)
        return dataset
