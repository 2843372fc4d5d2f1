"""Planet's Tanager: HDF-EOS5, with the band lists as attributes of the cube."""

import re

from hsicompress._io.formats.catalogue import Catalogue
from hsicompress._io.sensors.interface import SensorLayout

_CUBE = re.compile(r"HDFEOS/(GRIDS|SWATHS)/HYP/Data Fields/(toa_radiance|surface_reflectance)")


class Tanager(SensorLayout):
    def arrange(self, catalogue: Catalogue) -> None:
        for name, entry in catalogue.entries.items():
            if _CUBE.fullmatch(name) and len(entry.shape) == 3:
                catalogue.preferred.append(name)
                entry.dims = entry.dims or ("Band", "YDim", "XDim")
                for theirs, ours in (("wavelengths_units", "wavelength_units"), ("Unit", "units")):
                    if theirs in entry.attrs:
                        entry.attrs.setdefault(ours, entry.attrs[theirs])
