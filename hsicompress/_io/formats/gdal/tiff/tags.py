"""The names under which GeoTIFF's tags hold Metadata, for the reader and the writer."""

BAND_TAGS = {
    "wavelength": "wavelengths",
    "fwhm": "fwhm",
    "bbl": "good_bands",
    "source_band_number": "band_numbers",
}
WAVELENGTH_UNITS = "wavelength_units"
DESCRIPTION = "TIFFTAG_IMAGEDESCRIPTION"
HISTORY = "compression_history"
INTERLEAVE = "source_interleave"
PROJECTION = "envi_projection"
NODATA = "data_ignore_value"  # only for a value that the samples' type cannot hold
OTHER = "other_metadata"  # JSON, for what GeoTIFF has no place for
AREA_OR_POINT = "AREA_OR_POINT"
CRS = "source_crs"  # where GeoTIFF's own keys cannot express it
RESERVED = {*BAND_TAGS, WAVELENGTH_UNITS, DESCRIPTION, HISTORY, INTERLEAVE, PROJECTION, NODATA}
RESERVED |= {AREA_OR_POINT, OTHER, CRS}
XML_PADDING = "<!--=-->"  # ends a document with no equals sign, which rasterio cannot write
