"""The checkpoint file: a zip archive of a JSON header and .npy arrays, replaced atomically."""

import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

FORMAT = "sskw_opt checkpoint"
VERSION = 1
_HEADER = "header.json"


def write(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Whenever the process dies, `path` holds either the old file or the whole new one."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    text = json.dumps({"format": FORMAT, "version": VERSION, **header}, allow_nan=False)
    try:
        with open(draft, "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, text)
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise type(error)(
            error.errno, f"Cannot save the run ({error.strerror})", str(path)
        ) from None
    finally:
        if draft.exists():
            draft.unlink()


def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays. The archive's checksums expose any damage."""
    with open(path, "rb") as file, reading(path), zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read(_HEADER))
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        if header["version"] == VERSION:
            return header, _arrays(archive)
    raise ValueError(
        f"The checkpoint {str(path)!r} has format version {header['version']}, but this release of "
        f"sskw_opt reads version {VERSION}; resume it with the release that saved it."
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in making sense of a file as one clear error."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"{str(path)!r} is not a checkpoint of this release of sskw_opt, or is truncated or "
            f"damaged ({type(error).__name__}: {error}). It was left untouched; delete it or "
            "choose another path to start afresh."
        ) from error


def _arrays(archive: zipfile.ZipFile) -> dict[str, Any]:
    return {
        name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name != _HEADER
    }
