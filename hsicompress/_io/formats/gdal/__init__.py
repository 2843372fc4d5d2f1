"""The formats that GDAL reads for us: TIFF, pictures, and planetary, ESRI and ERDAS rasters."""
