"""MATLAB, R and NumPy files.

`sx.open_spectra` reads these files, but spectrax does not write them. Nothing in them says which
array holds the spectra, so check ``attrs["read_as"]`` to see what was understood. No code in a file
is run, pickles are never loaded, and links to other files are not followed.

MATLAB ``.mat``, versions 4 to 7.3
    Matrices and cubes are read, also from structs and cells, and so are Eigenvector DataSet
    objects. Large arrays of version 7.3 stay on disk. MATLAB's tables and strings are left out with
    a warning, so convert them with ``table2array`` and ``cellstr`` before you save.

R ``.rda``, ``.RData`` and ``.rds``, with the ``r`` extra
    Matrices, arrays, lists, data frames and hyperSpec objects are read. A data frame may have a
    matrix column, a column for each band, or a column of wavelengths beside a column for each
    spectrum. If it is alone in its file, it may also have one value a row.

NumPy ``.npy`` and ``.npz``
    One spectrum, a table or a cube of real numbers is read, with the vectors that lie beside it in
    an archive. Cubes stay on disk unless they are compressed.

Which array holds the spectra
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

If several arrays could be spectra, the error lists them. Give one to ``variable=``, spelled as in
its own language:

.. code-block:: python

    soil = sx.open_spectra("NIRsoil.RData", variable="NIRsoil$spc")
    corn = sx.open_spectra("corn.mat", variable="m5spec")

Whatever has one value for each spectrum or band becomes a coordinate. That goes for a data frame's
other columns, for vectors and maps of the right size, and for each column of a matrix with up to 40
columns. A DataSet's labels, classes and scales become coordinates too. The rows and bands that a
DataSet excludes are kept, and are false in the coordinates ``included`` and ``band_included``.

Where the bands are
~~~~~~~~~~~~~~~~~~~

The band centres come from a DataSet's axis scale, from column names such as ``X1100`` or
``900 nm``, or from a vector with a name such as ``wavelengths``, ``wl`` or ``wavenumber``. They
also show which way round the array is. In a data frame, a column with such a name outweighs column
names that only count, such as ``V1`` or ``oak.0001``. If there are several series of such names,
``variable="oak"`` reads one of them.

Named columns are judged as in a text table. Reference values beside the bands, and dark readings or
settings beside a result, therefore become coordinates. Where the file does not show the bands, a
warning says what was assumed, or an error asks for one of these options:

- ``bands=slice(3, None)`` gives the columns that hold the spectra, by name or by position.
- ``axis="v"`` or ``axis=0`` gives the vector, row or column that holds the band centres. ``axis=``
  also takes the centres themselves, and ``dim="v"`` is another way to name a vector.
- ``layout="rows"`` or ``layout="columns"`` says that each row, or each column, is a spectrum.
- ``dim=0``, ``1`` or ``2`` gives the dimension of a cube along which the bands run.

Types and missing values
~~~~~~~~~~~~~~~~~~~~~~~~

In a table of spectra, no-data markers such as -9999 become NaN, as they do in a text table. Cubes,
and lazy tables of more than 256 MiB, are not searched for such markers.

MATLAB's numbers have the type of their class. A ``double`` is float64 even where the file packs it
into small integers, and a ``logical`` is boolean. R's ``NA`` becomes NaN among numbers and logical
values, NaT among dates, and empty text among texts and factors.

Size limits
~~~~~~~~~~~

The arrays that are read into memory may unpack to 1 GiB. Above 128 MiB, they may be at most 200
times the size of the file. Save a larger MATLAB cube with ``-v7.3``, so that it can stay on disk. A
file may have a million separate items, such as texts and cells, or 100,000 in MATLAB's version 7.3.
"""
