"""A compressed cube as the bytes of a GeoTIFF or a NetCDF file that is never written."""
