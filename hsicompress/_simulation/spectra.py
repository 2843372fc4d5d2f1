"""Reflectances, sunlight and air as sums of simple shapes. They are plausible, not measured."""

import numpy as np

# Dips in reflectance: (centre and width in nanometres, depth).
Dips = tuple[tuple[float, float, float], ...]

GROUND = {  # reflectance at 400, 700, 1100, 1700 and 2500 nm, and its dips
    "loam": ((0.05, 0.17, 0.28, 0.34, 0.25), ((2205, 25, 0.10),)),
    "red soil": ((0.05, 0.27, 0.34, 0.42, 0.30), ((500, 55, 0.35), (890, 110, 0.15))),
    "sand": ((0.15, 0.36, 0.45, 0.52, 0.44), ((2255, 45, 0.06),)),
    "stubble": ((0.07, 0.26, 0.43, 0.37, 0.20), ((1730, 35, 0.08), (2100, 65, 0.22))),
    "clear water": ((0.05, 0.01, 0.002, 0.001, 0.001), ()),
    "silty water": ((0.07, 0.07, 0.006, 0.002, 0.001), ((560, 50, -0.45), (810, 25, -0.2))),
    "asphalt": ((0.06, 0.08, 0.11, 0.14, 0.15), ((2310, 30, 0.07),)),
    "concrete": ((0.20, 0.32, 0.35, 0.38, 0.31), ((2340, 30, 0.14),)),
    "tile": ((0.06, 0.30, 0.40, 0.50, 0.41), ((520, 50, 0.45), (860, 80, 0.18))),
    "metal": ((0.36, 0.34, 0.27, 0.46, 0.52), ((1010, 110, 0.25),)),
    "tarpaulin": ((0.35, 0.20, 0.58, 0.42, 0.20), ((610, 65, 0.7), (1210, 20, 0.3))),
    "white clay": ((0.40, 0.60, 0.66, 0.62, 0.36), ((2165, 14, 0.25), (2208, 12, 0.4))),
}
PLANTS = {  # visible and near-infrared reflectance, the red edge's place, and the leaves' water
    "grass": (0.050, 0.40, 716, 0.7),
    "maize": (0.032, 0.52, 726, 1.1),
    "wheat": (0.075, 0.35, 708, 0.5),
    "broadleaf": (0.026, 0.38, 722, 1.0),
    "conifer": (0.020, 0.23, 719, 1.4),
}
MATERIALS = (*GROUND, *PLANTS)
LIQUID_WATER: Dips = ((975, 35, 0.07), (1195, 50, 0.14), (1450, 75, 1.0), (1935, 85, 1.7))
VAPOUR: Dips = (  # here the depth is an optical one
    *((722, 9, 0.12), (820, 12, 0.16), (942, 21, 1.1), (1132, 23, 1.3)),
    *((1385, 33, 7.0), (1875, 43, 8.0), (2580, 75, 5.0)),
)
OTHER_GASES: Dips = ((762, 5, 0.5), (1268, 9, 0.2), (2008, 11, 0.9), (2058, 11, 0.4))
SUN_KELVIN = 5780
SECOND_RADIATION_CONSTANT = 1.4388e7  # nm K
BRIGHTEST_WHITE = 460  # radiance of a white surface at the sun's peak, W / (m2 sr um)


def reflectances(wavelengths: np.ndarray) -> np.ndarray:
    """The reflectance of each of MATERIALS: (material, band)."""
    ground = [_ground(wavelengths, *shape) for shape in GROUND.values()]
    return np.array(ground + [_plant(wavelengths, *shape) for shape in PLANTS.values()])


def daylight(wavelengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The radiance that reaches the sensor from a white surface, and from the air itself."""
    sun = wavelengths**-5 / np.expm1(SECOND_RADIATION_CONSTANT / (wavelengths * SUN_KELVIN))
    sun *= BRIGHTEST_WHITE / sun.max() * np.exp(-_dips(wavelengths, VAPOUR + OTHER_GASES))
    scattering = 0.1 * (wavelengths / 550) ** -3.3
    return sun * np.exp(-scattering), 0.4 * sun * scattering


def _dips(wavelengths: np.ndarray, dips: Dips) -> np.ndarray:
    total = np.zeros(len(wavelengths))
    for centre, width, depth in dips:
        total += depth * np.exp(-0.5 * ((wavelengths - centre) / width) ** 2)
    return total


def _ground(wavelengths: np.ndarray, levels: tuple[float, ...], dips: Dips) -> np.ndarray:
    blur = np.linspace(-90, 90, 19)[:, None]  # rounds the corners of the broken line
    outline = np.interp(wavelengths + blur, (400, 700, 1100, 1700, 2500), levels).mean(0)
    return outline * (1 - _dips(wavelengths, dips))


def _plant(
    wavelengths: np.ndarray, visible: float, infrared: float, edge: float, water: float
) -> np.ndarray:
    pigments = visible * (1 + _dips(wavelengths, ((552, 30, 1.2),)))
    rise = 0.5 + 0.5 * np.tanh((wavelengths - edge) / 28)
    absorbed = _dips(wavelengths, LIQUID_WATER) + np.maximum(wavelengths - 1150, 0) / 950
    return pigments * (1 - rise) + infrared * rise * np.exp(-water * absorbed)
