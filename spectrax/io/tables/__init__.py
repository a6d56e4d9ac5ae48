"""Text tables, Excel workbooks and vendors' text exports.

`sx.open_spectra` reads a table into memory as ``(sample, wavelength)``. It works out the layout
from the contents, and says what it understood in ``attrs["read_as"]``. A file that can be read in
two ways is refused, and the error names the option that settles it. `sx.save` writes ``.csv`` and
``.tsv``.

Which files are read
~~~~~~~~~~~~~~~~~~~~

A table may have one spectrum a row, one spectrum a column, or one value a row (the "long" layout).
Columns may also come as x, y pairs. Where the pairs have different axes, choose a spectrum with
``bands=``, and it is read on the nearest axis to its left.

The cells of a text file may be separated by commas, semicolons, tabs, ``|`` or spaces, or by two of
these, as in "x, y" pairs that are joined by tabs. Numbers may have a decimal point or a decimal
comma. Any line ending is accepted, and the file may be gzipped. UTF-8 and UTF-16 are recognised,
as is UTF-32 with a byte-order mark. Other text is taken for Windows-1252, with a warning.

Workbooks may be ``.xlsx``, or ``.xls`` with the ``xls`` extra. A formula gives the value that was
last calculated for it. Save an ``.ods`` workbook as ``.xlsx`` first.

Bands
~~~~~

A band's label is a number with any fixed text around it, such as ``1100``, ``1100,5``, ``X1100``,
``spc.1100``, ``1100nm`` or ``Band 7 (1100 nm)``. Labels that only count, such as ``wl1`` to
``wl600``, are band numbers and give the dimension ``band``.

The bands keep the file's order, even if the axis falls or two detectors overlap. Only columns that
were shuffled, or sorted as text, are put in rising order. A header that comes again further down is
skipped, but it is an error if it names other bands.

The unit of the axis is taken from the header, a row of units or the title lines. If none of them
states it, it is guessed as `sx.open_spectra` describes. A heading that says Raman gives cm⁻¹,
unless the axis is called a wavelength. A title that says Raman does the same with a warning, unless
it also speaks of NIR or nm, or names a person or an instrument.

Other columns and titles
~~~~~~~~~~~~~~~~~~~~~~~~

The other columns become coordinates under their own names, and so do the rows of reference values
in a table with one spectrum a column. A first column with no name becomes ``sample``, and
``Protein [%]`` becomes ``Protein`` with the unit ``%``. A column stays text if it has leading
zeros, if its cells are quoted while those of the spectra are not, or if any cell is not a number.
Identifiers may repeat. The title lines are kept in ``attrs["comment"]``.

Missing values
~~~~~~~~~~~~~~

Empty cells, ``NA``, ``NaN``, ``-`` and spreadsheet errors such as ``#N/A`` become NaN. Any other
text in a spectrum, even ``32.1%``, is an error that gives its line.

The no-data markers -1.23e34, 9.96921e36 and ±3.40282e38 become NaN too. So do -999, -9999, -99999
and -32768, with a warning, unless the table has another value below -100.

What gives a warning
~~~~~~~~~~~~~~~~~~~~

A `sx.SpectraxWarning` reports whatever is left out or doubtful:

- Footers, remarks, totals, second header rows, pixel numbers, a second axis in eV and other sheets
  are left out.
- A row of empty cells is left out. That is reported if the spectra have no identifiers, because
  the spectra below it then move up.
- Numbered columns that do not continue the axis, such as the years ``2019`` and ``2020``, are kept
  as coordinates. A label with a unit, such as ``2020 nm``, is always a band.
- Dark, reference, raw and deviation columns beside a result are not read as spectra, also where
  they are called ``D``, ``R`` and ``S``. If such a name stands among the names of samples, every
  column is read, since "Reference" may be a sample too.
- Constant columns among the spectra are pointed out. So are columns at either end of a matrix that
  are unlike the rest, since they may be reference values. A constant column beside a single
  spectrum becomes a coordinate.

Vendors' text exports
~~~~~~~~~~~~~~~~~~~~~

These exports are recognised by their title lines, so their layout is not guessed. Each gives its
result, or the target's signal where it has no result, and warns of the columns that it leaves out.
To read one of those columns, give ``variable=`` its name, or one of ``"target"``, ``"reference"``,
``"dark"``, ``"raw"`` and ``"deviation"``.

======================================  ==========================================================
Export                                  What you get
======================================  ==========================================================
SVC and GER ``.sig``                    The reflectance
Spectral Evolution ``.sed``             The reflectance
Avantes AvaSoft                         The reflectance, transmittance, absorbance or irradiance
Ocean SpectraSuite, OceanView and Jaz   The processed spectra
Wasatch ENLIGHTEN                       The processed spectra
ASD ViewSpec text with its header       Every spectrum, with the detector joins
ECOSTRESS, ASTER and USGS libraries     The spectrum, with its ``sample_name``
PerkinElmer ``.asc``, PSI SpectraPen    Every spectrum
ENVI plot files                         Every spectrum
======================================  ==========================================================

Files of the USGS library's version 7 hold no wavelengths, and give the dimension ``band``. In
tables from Orange, the rows of types and roles are skipped. Exports often hold percent without
saying so. A reflectance or transmittance whose upper quartile lies between 2 and 150 therefore gets
the unit ``%``, with a warning.

An export whose columns were edited is read as a plain table, with a warning. If you give
``header_row=``, any export is read as a plain table, without that warning.

Saving as CSV
~~~~~~~~~~~~~

`sx.save` writes UTF-8 with one header line, and with units in square brackets:

.. code-block:: text

    ID,Protein [%],1100 nm [AU],1102 nm [AU],1104 nm [AU]
    "007",11.2,0.412,0.415,0.421
    "008",9.8,0.398,0.401,0.409

- A table has a row for each sample, with its coordinates and then its bands.
- A cube has a row for each pixel, which starts with ``y`` and ``x``. It is written a part at a
  time, so it may be lazy.
- In a Dataset of several spectral variables, each band's label begins with the name of its
  variable. Give that name to ``variable=`` to read the variable back.
- Results such as picks, predictions and comparisons have a row for each sample, pixel or recipe,
  and a column for each variable. Components are numbered, as in ``scores_1`` and ``scores_2``.
  Read such files with pandas.

`sx.open_spectra` gets back the same values, band centres and coordinates of the samples, each with
its unit, and with floats as float64. CSV has no place for the array's name or for other attributes,
such as ``history``. Nor can it hold further coordinates of the bands, such as ``fwhm``, whose loss
gives a warning. NetCDF keeps them all.

Text is quoted, so ``"12"`` stays text. Text that a spreadsheet would run as a formula, such as
``=1+1``, is written with an apostrophe in front. `sx.open_spectra` removes that apostrophe, but
other programs do not.

Size limits
~~~~~~~~~~~

A file over a limit is refused before its numbers are parsed. Keep larger data as NetCDF or Zarr.

=============================  ==================================================================
What                           Limit
=============================  ==================================================================
File size, unpacked            1 GiB
Text table                     100 million cells, 5 million lines, 200,000 columns
Workbook                       20 million cells in an ``.xlsx`` sheet, 10 million in an ``.xls``
Lines above the first numbers  1,000
=============================  ==================================================================
"""
