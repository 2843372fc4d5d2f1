"""Any single raster that GDAL reads, with all that GDAL and its companions say of it."""
