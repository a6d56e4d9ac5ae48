"""NetCDF files and Zarr stores, which keep all the labels of your data.

`sx.open_spectra` reads NetCDF-4, classic NetCDF, and Zarr in its formats 2 and 3. `sx.save` writes
NetCDF-4 to a name that ends in ``.nc``, and Zarr's format 2 to one that ends in ``.zarr``. Zarr
needs the ``zarr`` extra. Both follow the Climate and Forecast (CF) conventions.

Finding the spectra
~~~~~~~~~~~~~~~~~~~

The spectra may be in any group and have their dimensions in any order. The spectral axis is found
by its ``standard_name``, or by a name such as ``wavelength``, ``wl``, ``lambda`` or
``wavelength_3d``. It may lie beside the spectra, in another group as in EMIT products, or in an
attribute called ``wavelength``. If no dimension looks spectral, name it with ``dim=``. The other
dimensions keep their names.

If a file has several spectral variables, and just one of them is called ``reflectance``,
``absorbance``, ``transmittance``, ``radiance``, ``spectra``, ``Rrs`` or ``rfl``, that one is read.
Otherwise choose with ``variable="name"`` or ``variable="group/name"``. A matrix on
``(wavelength, wavelength)`` is never taken for spectra. Where such a matrix is copied to an output,
its second dimension is called ``wavelength_2``.

What comes with them
~~~~~~~~~~~~~~~~~~~~

Variables with a value for each spectrum or each band become coordinates. Reference values, masks,
``lat`` and ``lon`` are examples. The file's global attributes join those of the variable, and the
names of an enum type become ``flag_values`` and ``flag_meanings``.

One DataArray cannot carry a file's other spectra and groups. To keep them, use `spectrax apply`,
or open the file with xarray, and treat and save the Dataset.

Missing values
~~~~~~~~~~~~~~

Values that were never written become NaN, except in spectra of whole numbers that are unsigned or
have no scale factor. If a variable ends early along an unlimited dimension, its values keep their
places, and the rest is NaN or empty text. As in xarray, ``valid_range`` is not applied.

Saving
~~~~~~

Compression is lossless. NetCDF uses zlib if you give ``compress=True``, and Zarr uses Zstandard
unless you give ``compress=False``. To see a cube as an image in GDAL or QGIS, save it with
``interleave="bsq"``.

These formats cannot hold everything that xarray can, so `sx.save` converts the following.

- An attribute that is ``True`` or ``False`` becomes 1 or 0. One that is ``None``, a dict or a
  nested list becomes JSON text.
- A ``/`` in a name becomes ``_``. So does a space in the name of a coordinate that is not a
  dimension.
- Zarr keeps each variable in a folder, so a name that Windows or macOS cannot give to a folder is
  changed. ``C:N`` becomes ``C_N``, and ``n`` beside ``N`` becomes ``n_``.
- Attributes such as ``bounds`` and ``ancillary_variables`` are left out if they name a variable
  that is not saved.
- ``Conventions`` moves from a variable to the global attributes.
- A stacked index becomes one coordinate for each of its levels.
- Categories, and text with gaps, become plain text with ``""`` in the gaps.
- An array with no name becomes the variable ``spectra``.

Size limits
~~~~~~~~~~~

An array may have 10 million chunks, which is about 80 TB. An index coordinate or a text variable
may have 100 million values. A file that claims more is refused before any memory is allocated.
"""
