"""ENVI images and spectral libraries, which are a text header beside a binary data file.

Give `sx.open_spectra` either of the two files. An image opens as a lazy ``(y, x, wavelength)``
cube, and a library as a table. All interleaves, both byte orders, all real data types and header
offsets are read. So is ESRI's BIL header, with ``NROWS`` and ``NCOLS``, which some cameras write.
Complex, compressed and frame-padded data is refused.

With spectrax installed, xarray opens ENVI too, as in ``xr.open_dataset("leaf.hdr", chunks={})``.
The name of the engine is ``"spectrax_envi"``.

What the header's fields become
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

.. list-table::
   :header-rows: 1

   * - Field
     - What it becomes
   * - ``wavelength``, or ``band names`` such as ``376.44 Nanometers``
     - The spectral axis
   * - ``z plot titles`` such as ``{Wavenumbers (cm-1), Reflectance (%)}``
     - The unit of the axis, if ``wavelength units`` gives none, and the unit ``%`` of the values
   * - ``fwhm``, ``bbl`` and other ``band names``
     - The coordinates ``fwhm``, ``good_band`` and ``band_name``
   * - ``solar irradiance``, and other lists with a number for each band
     - Coordinates, which follow a crop
   * - ``spectra names`` of a library
     - The coordinate ``sample``
   * - ``class names``
     - The attributes ``flag_values`` and ``flag_meanings``
   * - ``data ignore value``
     - NaN in the values, as does the -1.23e34 of USGS libraries
   * - ``reflectance scale factor``, or else ``data gain values`` and ``data offset values``
     - They are applied to the values
   * - ``map info``, ``coordinate system string``, ``projection info``; ESRI's ``ULXMAP`` and
       ``.prj`` file
     - The map position
   * - Any other
     - An attribute, with ``_`` for the spaces in its name

A header without ``byte order`` means little-endian. If it has no ``interleave``, the extension of
the data file decides, or else BSQ is assumed with a warning. A data file that is shorter than the
header says is an error on opening, and one that is longer gives a warning.

Saving
~~~~~~

`sx.save` writes ENVI to a name that ends in ``.hdr``, ``.img``, ``.raw``, ``.bil``, ``.bip``,
``.bsq`` or ``.sli``. A cube that is saved as ``leaf.hdr`` gets the data file ``leaf.img``. The
order of the values is BIP, unless the extension or ``interleave=`` says otherwise.

A cube becomes an image, and a table becomes a spectral library. Maps, such as a prediction or
scores, become named bands. A class map with numbers from 0 to 254 becomes an ENVI classification,
with 255 for no class, and with the names and colours that `nir.plot.classes` shows. Any other class
map keeps its legend as ``flag values`` and ``flag meanings``.

ENVI has a place only for the coordinates in the table above. Others, such as masks and reference
values, are left out, with a warning if you save a table. Attributes come back as text. Commas,
braces and line breaks in text are written as ``%2C`` and the like, and are read back as they were.

Size limits
~~~~~~~~~~~

A header may have 16 MiB and 100,000 fields, and a file may have 10 million bands and 10 million
chunks. A file that claims more is refused before any memory is allocated.
"""
