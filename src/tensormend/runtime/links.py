"""A way to hand any file to a library that takes only names in UTF-8."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def in_utf8(path: Path, beside: Iterable[Path] = ()) -> Iterator[Path]:
    """The file itself, or else a link to it, with links to the files `beside` it that share its stem."""
    if not re.search("[\ud800-\udfff]", str(path.absolute())):
        yield path.absolute()
        return
    with TemporaryDirectory() as folder:
        for file in path, *beside:
            Path(folder, "file" + file.name.removeprefix(path.stem)).symlink_to(file.absolute())
        yield Path(folder, "file" + path.suffix)
