"""The position of an image on a map, in every format that can hold it.

An image on a map has the coordinates ``x`` and ``y`` of its pixel centres. If it is rotated, it has
the two-dimensional coordinates ``xc`` and ``yc``. The coordinate ``spatial_ref`` holds its
coordinate system, as in rioxarray and the Climate and Forecast (CF) conventions. `sx.save` works
the position out from these coordinates. Crops, strides, flips and a model's maps therefore stay in
place in NetCDF, Zarr, ENVI and GeoTIFF.

A coordinate system may be given by CF's parameters or as well-known text. Translating between the
two needs pyproj, from the ``geotiff`` extra.

NetCDF and Zarr
~~~~~~~~~~~~~~~

GDAL, and so QGIS, takes the last two dimensions of an array for the image. To put the bands first,
save with ``interleave="bsq"``, or with ``--interleave bsq`` on the command line. GDAL does not
place a rotated image that is stored as Zarr.

Where ``y`` ascends, GDAL turns a NetCDF image over, and its releases differ on what the attribute
``GeoTransform`` then means. spectrax writes such a file without that attribute, so that it is
placed by its coordinates.

ENVI and GeoTIFF
~~~~~~~~~~~~~~~~

These formats need evenly spaced pixels. If the spacing is uneven, the position is left out with a
warning. Longitudes and latitudes that name no datum are written as WGS 84.

An ENVI header cannot describe a rotated image that was strided differently along ``x`` and ``y``.
Saving one gives a warning, and only spectrax will find its position.

Programs differ on where a rotated ENVI image lies if its pixels are oblong, or if its tie point is
not at its corner. spectrax places such an image as GDAL does, and warns. It also follows GDAL in
taking ``rotation=180`` to mean that south is up.
"""

# This package has what the formats for images share: map position, and one stack of bands.
