"""The artifact file: a zip of `manifest.json` and `.npy` arrays. It never holds a pickle."""

import io
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from pts_engine.errors import ArtifactError
from pts_engine.storage.packing import Packer, unpack
from pts_engine.storage.upgrades import upgrade

FORMAT_VERSION = 3


def dump(state: Any) -> bytes:
    """Equal states give equal bytes, so that an artifact's hash identifies the model."""
    packer = Packer()
    root = packer.pack(state)
    manifest = {
        "format_version": FORMAT_VERSION,
        "root": root,
        "objects": packer.objects,
        "arrays": len(packer.arrays),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A bare ZipInfo has a fixed date, where a name alone would be stamped with the time.
        archive.writestr(zipfile.ZipInfo("manifest.json"), json.dumps(manifest))
        for index, array in enumerate(packer.arrays):
            with archive.open(zipfile.ZipInfo(f"{index}.npy"), "w", force_zip64=True) as member:
                np.save(member, np.asarray(array, order="C"), allow_pickle=False)
    return buffer.getvalue()


def load(content: bytes) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format_version"] > FORMAT_VERSION:
                raise ArtifactError(
                    f"The artifact has format {manifest['format_version']}, and this release reads "
                    f"up to format {FORMAT_VERSION}. Upgrade prescribe-then-select."
                )
            arrays = [
                np.load(io.BytesIO(archive.read(f"{index}.npy")), allow_pickle=False)
                for index in range(manifest["arrays"])
            ]
        upgrade(manifest)
        return unpack(manifest["root"], manifest["objects"], arrays)
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError) as error:
        raise ArtifactError(f"The artifact is damaged: {error}") from error
