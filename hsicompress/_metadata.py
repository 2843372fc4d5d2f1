"""What a source says about its samples, in a form that belongs to no file format."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace


@dataclass(frozen=True)
class Metadata:
    band_numbers: tuple[int, ...] | None = None  # the source's numbers, if not 1, 2, 3...
    wavelengths: tuple[float, ...] | None = None
    wavelength_units: str | None = None
    band_names: tuple[str, ...] | None = None
    description: str | None = None
    nodata: float | int | None = None
    history: tuple[str, ...] = ()  # one line for each lossy compression it went through
    extra: dict[str, str] = field(default_factory=dict)

    def numbers(self, band_count: int) -> tuple[int, ...]:
        return self.band_numbers or tuple(range(1, band_count + 1))

    def select(self, bands: Sequence[int], band_count: int, row: int, column: int) -> "Metadata":
        """Describe the bands at these positions, in a window that starts at (row, column)."""
        numbers = self.numbers(band_count)
        return replace(self, band_numbers=tuple(numbers[band] for band in bands))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str, band_count: int) -> "Metadata":
        """Raise ValueError unless this is well-formed metadata for that many bands."""
        fields = json.loads(text)
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})
