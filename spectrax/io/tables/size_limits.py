"""The largest table that is read. Tables are held in memory; larger data belongs in NetCDF."""

from spectrax.base.errors import FileError

MAX_BYTES = 2**30
MAX_CELLS = 100_000_000
MAX_WORKBOOK_CELLS = 20_000_000
MAX_XLS_CELLS = 10_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 200_000
MAX_TITLE_LINES = 1_000


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise FileError(
            f"It has more than {limit:,} {what}, the limit for a table. "
            "Split it, or keep data of this size as NetCDF or Zarr."
        )
