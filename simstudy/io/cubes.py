"""The cube's file: netCDF-4, which plain `xarray.open_dataset` reads."""

import io
import os
import sys
from contextlib import nullcontext
from pathlib import Path

import xarray as xr

from simstudy.core.errors import InputError
from simstudy.io.atomic import replacing

FORMAT = 1


def save(cube: xr.Dataset, path: Path) -> None:
    """Write a cube. The path holds the old file or the whole new one at every moment."""
    # HDF5 recovers badly from a full disk, so it writes to memory and Python writes the file.
    image = io.BytesIO()
    # Beside a Dask client, xarray would ask its scheduler for a lock on the buffer, and fail.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        cube.drop_encoding().to_netcdf(image, engine="h5netcdf")
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a cube into memory.

    Raises:
        InputError: the file is no cube, or has a format newer than this version knows.
    """
    try:
        with Path(path).open("rb") as file, xr.open_dataset(file, engine="h5netcdf") as opened:
            cube = opened.load().drop_encoding()
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        begun = Path(f"{path}.progress").is_dir()
        remedy = "Its run is unfinished: run it again." if begun else "Check the path."
        raise InputError(f"{path} cannot be read ({error.strerror}). {remedy}") from None
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            f"{path} is not a netCDF-4 file, or is damaged. Give a cube that `simstudy run` wrote."
        ) from None
    version = cube.attrs.get("simstudy_format")
    if version is None:
        raise InputError(f"{path} is no simstudy cube. Give one that `simstudy run` wrote.")
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, newer than {FORMAT}. Upgrade simstudy.")
    return cube
