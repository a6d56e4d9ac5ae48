"""GeoTIFF and cloud-optimised GeoTIFF, through rasterio."""
