"""Which format a file name asks for."""

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
FORMATS = {
    **dict.fromkeys(NETCDF_SUFFIXES, "netcdf"),
    ".zarr": "zarr",
    **dict.fromkeys((".hdr", ".img", ".raw", ".bil", ".bip", ".bsq", ".sli"), "envi"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
}
