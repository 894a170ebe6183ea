"""Download the benchmarks' data, check it, and convert it: python benchmarks/fetch.py DATA [PREFIX ...]."""

import argparse
import hashlib
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from io import BytesIO
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

import numpy as np
from fetch_sources import SOURCES, Source
from PIL import Image

HOST = "https://raw.githubusercontent.com"
_AT_ONCE = 4  # downloads: a video comes as hundreds of small files


def download(source: Source, host: str) -> list[bytes]:
    def one(path: str) -> bytes:
        address = f"{host.rstrip('/')}/{source.repository}/{source.commit}/{quote(path)}"
        try:
            with urlopen(address, timeout=60) as answer:
                return answer.read()
        except (OSError, HTTPException) as error:
            raise OSError(f"{address}: {error}") from error

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        files = list(pool.map(one, source.paths))
    if (found := hashlib.sha256(b"".join(files)).hexdigest()) != source.sha256:
        raise OSError(f"the download from {source.repository} has the SHA-256 {found}, not {source.sha256}")
    return files


def convert(files: Sequence[bytes], conversion: Callable[..., object], path: Path) -> None:
    made, draft = conversion(*map(BytesIO, files)), path.with_suffix(".part")  # a file that exists is whole
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = made if isinstance(made, dict) else {"data": made}
    with draft.open("wb") as file:
        if path.suffix == ".png":
            Image.fromarray(arrays["data"]).save(file, "PNG")
        else:
            np.savez_compressed(file, **{key: np.ascontiguousarray(array) for key, array in arrays.items()})
    draft.replace(path)


def credits(sources: Sequence[Source]) -> str:
    lines = ["| Files | Credit and terms | Copy |", "| --- | --- | --- |"]
    for source in sources:
        names = ", ".join(f"`{name}`" for name in source.makes)
        lines.append(f"| {names} | {source.credit} | https://github.com/{source.repository}/tree/{source.commit} |")
    return "\n".join(lines) + "\n"


def main(arguments: Sequence[str] | None = None, sources: Sequence[Source] = SOURCES) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder to fill; files that it has are kept")
    parser.add_argument("prefixes", nargs="*", metavar="PREFIX", help="only these files, such as images or video/hall")
    parser.add_argument("--host", default=HOST, help="a mirror that serves OWNER/REPOSITORY/COMMIT/PATH")
    options = parser.parse_args(arguments)
    names = sorted(name for source in sources for name in source.makes)
    for prefix in options.prefixes:
        if not any(name.startswith(prefix) for name in names):
            parser.error(f"no file starts with {prefix}; the files are {', '.join(names)}")
    if options.data.is_file():
        parser.error(f"{options.data} is not a folder")
    options.data.mkdir(parents=True, exist_ok=True)
    (options.data / "CREDITS.md").write_text(credits(sources), encoding="utf-8")
    wanted, failed = [name for name in names if name.startswith(tuple(options.prefixes) or "")], 0
    for source in sources:
        if missing := [name for name in source.makes if name in wanted and not (options.data / name).exists()]:
            try:
                files = download(source, options.host)
            except OSError as error:
                print(f"{', '.join(missing)}: not fetched: {error}", file=sys.stderr)
                failed += len(missing)
                continue
            for name in missing:
                convert(files, source.makes[name], options.data / name)
                print(name, flush=True)
    print(f"{len(wanted) - failed} of {len(wanted)} files are in {options.data}; CREDITS.md says whose they are")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
