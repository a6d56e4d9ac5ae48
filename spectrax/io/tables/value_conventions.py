"""What stored numbers mean by convention: no-data markers, and percent that is not declared."""

import numpy as np

# The USGS library's deleted value, NetCDF's default fill and float32's limits. Nothing measures so.
_HUGE_MARKERS = (-1.23e34, 9.96921e36, -3.40282e38, 3.40282e38)
_ROUND_MARKERS = (-999, -9999, -99999, -32768)


def without_markers(values: np.ndarray, notes: list[str], where: str = "") -> np.ndarray:
    """With NaN for no-data markers. -9999 is one only where no other value comes near it."""
    suspect = (values <= max(_ROUND_MARKERS)) | (values > 1e36)
    if not suspect.any():
        return values
    missing = np.zeros(values.shape, dtype=bool)
    missing[suspect] = np.isclose(values[suspect][:, None], _HUGE_MARKERS, rtol=1e-4).any(axis=1)
    rounded = np.isin(values, _ROUND_MARKERS)
    if rounded.any() and not (values[~missing & ~rounded] < -100).any():
        notes.append(
            f"Took {values[rounded][0]:g} for a no-data marker, and made {rounded.sum()} "
            f"value{'s' * int(rounded.sum() > 1)}{where} NaN."
        )
        missing |= rounded
    return np.where(missing, np.nan, values) if missing.any() else values


def unstated_percent(quantity: str | None, values: np.ndarray, notes: list[str]) -> str | None:
    """ "%" for a reflectance or transmittance that is far too large to be a fraction."""
    present = values[np.isfinite(values)]
    if quantity not in ("reflectance", "transmittance") or not present.size:
        return None
    if not 2 < (usual := np.quantile(present, 0.75)) <= 150:
        return None
    notes.append(
        f"Its {quantity} has no unit and values such as {usual:.3g}, so it was taken for percent. "
        "If it is not, delete attrs['units']."
    )
    return "%"
