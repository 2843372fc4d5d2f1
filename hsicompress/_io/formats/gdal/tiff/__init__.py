"""GeoTIFF and plain TIFF."""
