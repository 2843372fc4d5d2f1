"""The table of file suffixes, in lower case, by what a file so named usually holds.

A file's content decides how it is read. Its suffix only says which files are worth a look.
"""

HEADER = ".hdr"
# Samples that need a header or a label beside them.
INTERLEAVED = (".bsq", ".bil", ".bip")
FLAT = ("", ".img", ".dat", ".raw", ".bin", *INTERLEAVED, ".cube", ".envi", ".sli")
ENVI_SUFFIXES = (HEADER, ".img", *INTERLEAVED, ".raw", ".dat", ".sli")
# Cubes that describe themselves.
TIFF = (".tif", ".tiff")
NAMED_ARRAYS = (".h5", ".he5", ".hdf", ".hdf5", ".nc", ".nc4", ".mat", ".l1r")
CUBES = (*TIFF, *NAMED_ARRAYS, ".npy", ".lan", ".jp2")
PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".bmp", ".webp")
ARCHIVES = (".zip", ".tar", ".tgz", ".txz", ".tbz2", ".gz", ".xz", ".bz2", ".7z")
# Files about a cube.
LABELS = (".lbl", ".xml", ".ers")
RASTER_SIDECARS = (".ovr", ".msk", ".aux", ".rrd")  # overviews and masks: rasters, but no scenes
WORLD_FILES = (".wld", ".tab")
STATISTICS = (".sta", ".stx", ".enp")
NOTES = (".txt", ".met", ".prj", ".rpb", ".imd", ".clr", ".json")
DOCUMENTS = (".csv", ".html", ".log", ".pdf")
DESCRIBING = (HEADER, *LABELS, *RASTER_SIDECARS, *WORLD_FILES, ".tfw", *STATISTICS, *NOTES)
NO_SAMPLES = (*DESCRIBING, *DOCUMENTS)
# What follows a cube's name or stem in the name of a file that holds its metadata.
METADATA_ENDINGS = {*NOTES, ".xml", ".lbl", ".aux", ".msk", ".tfw", ".wld", ".vat.dbf"}
METADATA_ENDINGS |= {"_mtl.txt", "_mtl_l1t.txt", "_mtl_l1gst.txt", "_rpc.txt", "_metadata.xml"}
METADATA_ENDINGS |= {".nav", ".gps", ".lcf", ".times"}
