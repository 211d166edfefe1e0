"""Writes files that belong together into a folder of their own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pts_engine.errors import InputError, listing


def require_empty(folder: Path) -> None:
    """Else a file of an earlier run would be replaced, or pass for one of this run."""
    with _writing(folder):
        names = sorted(each.name for each in folder.iterdir()) if folder.exists() else []
    # File managers leave hidden files in any folder that they have shown.
    if shown := [name for name in names if not name.startswith(".")]:
        raise InputError(
            f"The folder {folder} already holds {listing(shown, 3)}. Empty it, or name a new one."
        )


def write_files(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """All of them or none."""
    require_empty(folder)
    written: list[Path] = []
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in files.items():
                with (folder / name).open("xb") as file:
                    written.append(folder / name)
                    file.write(content)
        except BaseException:
            for path in written:
                path.unlink()
            raise
    return written


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"No files can be written in {folder}: {error.strerror}.") from None
