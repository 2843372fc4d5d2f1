"""Turn whatever a library raises on a bad file or a full disk into one DataError."""

from collections.abc import Iterator
from contextlib import contextmanager

from hsicompress._core.errors import DataError, HsicompressError


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Report any failure in this block as a DataError about reading `name`."""
    try:
        yield
    except (HsicompressError, Warning):  # a warning is raised when the user's filter says so
        raise
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise DataError(
            f"cannot read {error.filename or name}: {error.strerror or error}. "
            "Check its name and permissions."
        ) from error
    except Exception as error:
        cause = error.__cause__ or error  # rasterio keeps GDAL's own words in the cause
        words = " ".join(str(cause).split())[:300].rstrip(".") or type(cause).__name__
        raise DataError(
            f"cannot read {name}: {words}. It may be damaged or cut short; fetch it again."
        ) from error


@contextmanager
def using_scratch(name: object) -> Iterator[None]:
    """Report an OSError in this block as a fault of the temporary folder, not of the input."""
    try:
        yield
    except OSError as error:
        raise DataError(
            f"cannot unpack {name} into the temporary folder: {error.strerror or error}. "
            "Free some space, or set TMPDIR to a larger folder."
        ) from error
