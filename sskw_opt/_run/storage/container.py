"""The checkpoint file: one zip archive of a JSON header and .npy arrays, or several in a row.

Each archive ends with `_END`, as its zip comment. The first is put in place by a rename, and later
ones are appended, so only the last can ever be incomplete; a reader then goes without it.
"""

import io
import json
import math
import mmap
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

FORMAT = "sskw_opt checkpoint"
VERSION = 2
_HEADER = "header.json"
_END = b"\x00\xffend of an sskw_opt archive\xff\x00"
_LARGEST_FILE = 2**33  # bytes: a few times the largest batch that a run accepts
_LARGEST_HEADER = 2**25  # parsed JSON can take 25 times the room of its text
_MOST_INFLATION = 2**25  # we never compress, but a small file that was packed again should open

Source = bytes | mmap.mmap


class Archive(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, Any]


def pack(file: IO[bytes], contents: Archive) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **contents.header}, allow_nan=False)
    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = _END
        archive.writestr(_HEADER, text)
        for name, array in contents.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def to_bytes(contents: Archive) -> bytes:
    pack(buffer := io.BytesIO(), contents)
    return buffer.getvalue()


def write(path: Path, contents: Archive) -> None:
    """Whenever the process dies, `path` holds either the old file or the whole new one."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with saving(path):
            with open(draft, "wb") as file:
                with suppress(OSError):  # there is no old file, or the file system has no modes
                    shutil.copymode(path, draft)
                pack(file, contents)
                _flush(file)
            os.replace(draft, path)
    finally:
        if draft.exists():
            draft.unlink()


def append(path: Path, contents: Archive) -> None:
    with saving(path), open(path, "ab") as file:
        file.write(to_bytes(contents))
        _flush(file)


def read(path: Path) -> list[Archive]:
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        with reading(str(path)):
            if size > _LARGEST_FILE:
                raise ValueError(f"it has {size:,} bytes, and the limit is {_LARGEST_FILE:,}")
            if file.read(2) != b"PK":
                raise ValueError("it is no zip archive")
        try:
            source = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError:  # some network file systems cannot map
            return unpack(path.read_bytes(), str(path))
        with source:
            return unpack(source, str(path))


def unpack(source: Source, name: str) -> list[Archive]:
    """The archives, whose checksums expose any damage. Format 1 has one, without the comment."""
    edges, archives = [0], list[Archive]()
    while (found := source.find(_END, edges[-1])) >= 0:
        edges.append(found + len(_END))
    edges = edges if len(edges) > 1 else [0, len(source)]
    with reading(name):
        for start, stop in pairwise(edges):
            try:
                archives.append(_unpack(source[start:stop]))
            except Exception:
                if not archives or stop != edges[-1]:
                    raise
    version = archives[0].header.get("version")
    if version not in (1, VERSION):
        raise ValueError(
            f"The checkpoint {name!r} has format version {version}, but this release of sskw_opt "
            f"reads up to version {VERSION}; resume it with the release that saved it."
        )
    return archives


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Report whatever goes wrong in making sense of a file as one clear error."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"{name!r} is not a checkpoint of sskw_opt, or is truncated or damaged "
            f"({type(error).__name__}: {error}). It was left untouched; delete it or choose "
            "another path to start afresh."
        ) from error


@contextmanager
def saving(path: Path) -> Iterator[None]:
    """Blame the user's path, rather than a hidden file beside it."""
    try:
        yield
    except OSError as error:
        reason = f"Cannot save the run ({error.strerror})"
        raise type(error)(error.errno, reason, str(path)) from None


def _flush(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def _unpack(data: bytes) -> Archive:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.filename: member for member in archive.infolist()}
        unpacked = sum(member.file_size for member in members.values())
        if unpacked > len(data) + _MOST_INFLATION:
            raise ValueError(f"its {len(data):,} bytes would inflate to {unpacked:,}")
        if members[_HEADER].file_size > _LARGEST_HEADER:
            raise ValueError(f"its header is over the limit of {_LARGEST_HEADER:,} bytes")
        header = json.loads(_member(archive, members.pop(_HEADER)))
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        return Archive(header, _arrays(archive, members))


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is compressed in an unknown way")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # a bare read() would inflate past the stated size


def _arrays(archive: zipfile.ZipFile, members: Mapping[str, zipfile.ZipInfo]) -> dict[str, Any]:
    arrays = {}
    for name, member in members.items():
        file = io.BytesIO(_member(archive, member))
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ValueError(f"{name} is too short for its shape, {shape}")
        file.seek(0)
        arrays[name.removesuffix(".npy")] = np.load(file, allow_pickle=False)
    return arrays
