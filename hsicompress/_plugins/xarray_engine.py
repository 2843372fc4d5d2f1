"""The backend behind `xarray.open_dataset(path, engine="hsicompress")`.

xarray imports it whenever it opens any file, so its own imports are few.
"""

from collections.abc import Iterable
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
    ) -> xr.Dataset:
        """Open the cube as a Dataset. Values are raw, unless `mask_and_scale` is given."""
        from hsicompress._api.reading import open

        array = open(
            filename_or_obj, chunks=None, add_noise=add_noise, storage_options=storage_options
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
