"""Simulates land cover. Every pixel follows from its position, so strips join without seams."""

import numpy as np

from hsicompress._simulation.spectra import MATERIALS

CROPS = "grass", "maize", "wheat", "stubble"
SOILS = "loam", "red soil", "sand"
ROOFS = "concrete", "tile", "tile", "metal", "asphalt", "grass"
TARGETS = "tarpaulin", "white clay"
FIELD_BLOCK = 26  # pixels; a block is split into one to four fields
STREET_BLOCK = 7
TARGET_SHARE = 1e-4
ROUGHNESS = 0.68  # the strength of each octave of texture against the coarser one


class Land:
    """The share of each material in the pixels of some rows: fields, woods, a town and water."""

    def __init__(self, rows: range, columns: int, seed: int) -> None:
        self.y, self.x = np.meshgrid(np.array(rows, float), np.arange(columns * 1.0), indexing="ij")
        self._keys = np.random.default_rng([seed, 0])  # drawn in the same order for every strip
        self.shares = np.zeros((len(MATERIALS), *self.y.shape), np.float32)
        angle = self._keys.uniform(0.15, 0.5)
        self.along = self.y * np.cos(angle) + self.x * np.sin(angle) + 9 * self._texture(150, 2)
        self.across = self.x * np.cos(angle) - self.y * np.sin(angle) + 9 * self._texture(150, 2)
        for layer in (self._fields, self._woods, self._town, self._water, self._targets):
            layer()

    def _fields(self) -> None:
        row = self.along / FIELD_BLOCK
        column = self.across / FIELD_BLOCK + self._chance(row, 0 * row)
        parts = [1 + (self._chance(row, column) > 0.45) for _ in range(2)]
        halves = [
            np.floor(at * count) * 2 / count for at, count in zip((row, column), parts, strict=True)
        ]
        self._cover(self._pick(SOILS, 0.5 + 0.6 * self._texture(120, 2)), 1)
        growth = 1.5 * self._chance(*halves) - 0.2 + 0.16 * self._texture(12, 4)
        self._cover(self._pick(CROPS, self._chance(*halves)), growth)
        self._cover("broadleaf", 0.6 * (row % 1 < 0.04))  # hedges
        for position in (self.along, self.across):
            self._cover("asphalt", 1.1 - abs(position % (5 * FIELD_BLOCK) - FIELD_BLOCK))
        self.shares *= 1 + 0.07 * self._texture(8, 4)

    def _woods(self) -> None:
        wooded = np.clip(14 * (self._texture(80, 6) - 0.38), 0, 1)
        self._cover("broadleaf", wooded)
        self._cover("conifer", wooded * np.clip(0.5 + 1.5 * self._texture(25, 4), 0, 1))
        self.shares *= 1 + 0.2 * wooded * self._texture(3, 2) + 0.07 * self._texture(50, 3)

    def _town(self) -> None:
        density = np.clip(6 * (self._texture(90, 3) - 0.36), 0, 0.9)
        lots = self.along / 2, self.across / 2
        built = self._chance(*lots) < density
        self._cover(self._pick(ROOFS, self._chance(*lots)), 0.7 * built)
        streets = (self.along % STREET_BLOCK < 1) | (self.across % STREET_BLOCK < 1)
        self._cover("asphalt", density * streets)

    def _water(self) -> None:
        course = self.x.shape[1] * (0.5 + 0.4 * self._texture(170, 4, 0.45, across=False))
        river = 3.5 + 2 * self._texture(30, 2) - abs(self.x - course + 9 * self._texture(30, 2))
        lakes = 45 * (self._texture(110, 5, 0.55) - 0.6)
        depth = np.maximum(river, lakes)
        self._cover("sand", 0.4 * np.clip(depth + 1.5, 0, 1))
        self._cover("silty water", depth)
        self._cover("clear water", lakes / 8)

    def _targets(self) -> None:
        spots = self.y / 2, self.x / 2
        present = self._chance(*spots) < 4 * TARGET_SHARE
        self._cover(self._pick(TARGETS, self._chance(*spots)), 0.8 * present)

    def _cover(self, material: str | np.ndarray, share: np.ndarray | float) -> None:
        """Lay a material, or one for each pixel, over this share of what is there."""
        index = MATERIALS.index(material) if isinstance(material, str) else material
        share = np.clip(share, 0, 1)
        self.shares *= 1 - share
        self.shares[(index, *np.indices(self.y.shape))] += share

    def _pick(self, names: tuple[str, ...], chance: np.ndarray) -> np.ndarray:
        indices = np.array([MATERIALS.index(name) for name in names])
        return indices.take((chance * len(names)).astype(int), mode="clip")

    def _chance(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """A random number from 0 to 1 for each unit cell. Each call gives others."""
        return _hashed(np.floor(row), np.floor(column), self._keys.integers(1 << 62))

    def _texture(
        self, size: float, octaves: int, roughness: float = ROUGHNESS, across: bool = True
    ) -> np.ndarray:
        """Fractal noise round 0, mostly within 1, whose largest features have this size."""
        total = np.zeros(self.y.shape)
        for octave in range(octaves):
            key, scale = self._keys.integers(1 << 62), 2**octave / size
            down, right = self._keys.random(2)
            top, lower = np.divmod(self.y[:, :1] * scale + down, 1)
            left, further = np.divmod(self.x[:1] * scale * across + right, 1)
            lower, further = (part**2 * (3 - 2 * part) for part in (lower, further))
            for row, row_weight in ((top, 1 - lower), (top + 1, lower)):
                for column, weight in ((left, 1 - further), (left + 1, further)):
                    corner = 2 * _hashed(row, column, key) - 1
                    total += roughness**octave * row_weight * weight * corner
        return 0.8 * total


def _hashed(row: np.ndarray, column: np.ndarray, key: np.integer) -> np.ndarray:
    """Scramble whole-numbered places into numbers from 0 to 1, with SplitMix64's multipliers."""
    state = (row.astype(np.int64) * (1 << 24) + column.astype(np.int64) + key).view(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        state = state * np.uint64(multiplier)
        state ^= state >> np.uint64(31)
    return (state >> np.uint64(11)) / 2.0**53
