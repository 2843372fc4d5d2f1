"""EMIT, which follows NetCDF's conventions but for its global `geotransform`."""

from hsicompress._io.formats.catalogue import Catalogue
from hsicompress._io.sensors.interface import SensorLayout


class Emit(SensorLayout):
    def arrange(self, catalogue: Catalogue) -> None:
        for entry in catalogue.entries.values():
            if "downtrack" in entry.dims:  # a swath; that grid is the one of its look-up table
                entry.fields["transform"] = None
