"""The files of ASD, Bruker OPUS, JCAMP-DX, Galactic SPC and Thermo OMNIC.

`sx.open_spectra` recognises these files by their contents, whatever their extension, and reads them
into memory as a table. Give it a pattern such as ``"field/*.asd"`` to stack many of them. OPUS and
SPC need the ``instruments`` extra. spectrax does not write these formats.

Sample names, comments and times of measurement become coordinates where the file has them. A file
that is cut short is an error. ASD, OPUS and SPC files have no checksum, so a changed byte within
their values goes unnoticed.

JCAMP-DX and SPC files often hold percent without saying so. A reflectance or transmittance whose
upper quartile lies between 2 and 150 therefore gets the unit ``%``, with a warning.

ASD
~~~

Versions 1 to 8 are read. You get the reflectance, which is the target's signal over the stored
white reference. If the file has no reference, or was saved as radiance, you get the raw counts and
a warning. ``variable="counts"`` and ``variable="reference"`` read the two signals themselves. A
file that reports a saturated detector gives a warning.

The spectra are not corrected where the detectors join. They carry the joins, in nm, as the
coordinates ``join_1`` and ``join_2``, which `splice_correction` uses. It refuses spectra whose
joins differ. A mean over samples loses these coordinates, so correct before you average.

Bruker OPUS
~~~~~~~~~~~

You get the result block, which is the absorbance if there is one, and otherwise the reflectance,
the transmittance and so on. Of two such blocks, the later one is read. ``variable=`` reads another
block, such as ``"single_channel"``, ``"reference"`` or ``"absorbance_2"``. Files that hold only
interferograms, or that store their values as integers, are refused.

JCAMP-DX
~~~~~~~~

You get every block but the dark and reference ones. Blocks may be plain or compressed, and their
point counts and check values are verified. ``variable=`` takes a quantity, a block's title,
``"dark"`` or ``"reference"``. NTUPLES and peak tables are refused, as is a file of more than
5 million points.

Galactic SPC
~~~~~~~~~~~~

You get every spectrum, with the coordinate ``z`` if there are several. The file's own axis labels
give the unit and the quantity. The old and the big-endian forms of SPC are refused, and so are
files whose spectra lie on different bands.

Thermo OMNIC
~~~~~~~~~~~~

A ``.spa`` file gives one spectrum and a ``.spg`` file a group, with their titles and times. If a
group mixes different kinds of spectra, ``variable=`` takes a quantity or a title. Series and maps
are refused.

Files that you must export first
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

spectrax recognises the binary files of Agilent Cary, Avantes, BUCHI NIRCal, FOSS, Horiba, JASCO,
Ocean Optics, PerkinElmer, Renishaw, Shimadzu, Unscrambler and WITec, but does not read them. The
error says how to export the spectra from the vendor's program.
"""
