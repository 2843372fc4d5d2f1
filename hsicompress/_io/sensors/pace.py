"""PACE's Ocean Color Instrument. Levels 2 and 3 follow CF; level 1B has a cube a detector."""

import re
from dataclasses import replace

from hsicompress._io.formats.catalogue import Catalogue
from hsicompress._io.sensors.interface import SensorLayout

_LEVEL_1B = re.compile(r"observation_data/(?:rhot|Lt)_(blue|red|SWIR)")
_LISTS = {"wavelength": "wavelength", "bandpass": "fwhm"}
_GROUP = "sensor_band_parameters"


class Pace(SensorLayout):
    def arrange(self, catalogue: Catalogue) -> None:
        for name, entry in catalogue.entries.items():
            if not (found := _LEVEL_1B.fullmatch(name)):
                continue
            catalogue.preferred.append(name)
            for suffix, role in _LISTS.items():
                key = f"{_GROUP}/{found[1]}_{suffix}"
                if (vector := catalogue.entries.get(key)) and vector.shape == entry.shape[:1]:
                    entry.overrides[f"{_GROUP}/{role}"] = vector
                    entry.overrides[key] = replace(vector, shape=(0,), store=None)  # not twice
