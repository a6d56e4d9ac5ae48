"""GeoTIFF images, including cloud-optimised ones.

A GeoTIFF opens as a lazy ``(y, x, wavelength)`` cube, with each band's scale and offset applied.
Reading and writing need the ``geotiff`` extra, which brings rasterio and with it the library GDAL.
A world file and an ``.aux.xml`` beside the file are read too. Tie points are not read, and you get
a warning if the file has them.

Band centres
~~~~~~~~~~~~

The band centres, with their widths and unit, come from the first of these places that has them:

1. Each band's metadata, such as ``wavelength``, ``wavelength_units`` and ``fwhm``.
2. A list called ``wavelength`` in the file's metadata, or in an ENVI header beside the file.
3. GDAL's ``CENTRAL_WAVELENGTH_UM`` and ``FWHM_UM``.
4. Band descriptions such as ``560.84`` or ``560.84 Nanometers``.

Missing values
~~~~~~~~~~~~~~

Whatever GDAL counts as missing becomes NaN. That includes the pixels under a mask, which may be
inside the file or in a ``.msk`` beside it. Floats match the no-data value within rounding, so
``-3.4e38`` also stands for the lowest float32.

An alpha band is left out, and the pixels where it is 0 become NaN. With ``mask_and_scale=False`` it
is kept as the coordinate ``alpha``. By default, however, GDAL marks the last of four bands of bytes
as alpha, whatever it holds. A band with that mark therefore stays a band if it has a centre. It
also stays, with a warning, if it varies as a measurement does.

Saving
~~~~~~

`sx.save` writes cubes, maps and class maps to a name that ends in ``.tif``. The file keeps the
name, the attributes, and the bands' centres, widths, flags and names. Other coordinates, such as
masks, are left out. A class map with numbers from 0 to 254 gets the colours of `nir.plot.classes`
as its colour table. ``compress=True`` compresses without loss, with zlib.

A name that ends in ``.cog.tif`` gives a cloud-optimised file, with overviews if it has up to 8
bands. While it is written, it needs room on disk for an uncompressed copy. If the cube is chunked
by rows, it also needs memory for a few hundred whole rows.

Replacing a file removes its old world file, ``.aux.xml``, ``.ovr``, ``.msk`` and ENVI header. If
one of these may belong to another image, it stays, and you get a warning if it will be read with
the new file.

Size limits
~~~~~~~~~~~

An image may have 10 million pixels a side, and 2 GiB in a tile or strip. If its values take more
than 64 MiB, they may take at most 50,000 times the size of the file. A file that claims more is
refused before any memory is allocated. At most 65,535 bands can be saved.
"""
