"""Read text files as people save and type them, and write files so that a failure loses nothing."""

import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import tomli
from bs4 import UnicodeDammit

from .errors import RefugiaError, warn

MAX_BYTES = 1_000_000
PathLike = str | os.PathLike[str]


def as_path(path: Any) -> Path:
    """`path` as a Path, if it can name a file."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise RefugiaError(f"Give the path of a file, not {repr(path)[:60]}.")
    return Path(path)


def read_text(path: PathLike) -> str:
    """The text of a small file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    try:
        with open(as_path(path), "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise RefugiaError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise RefugiaError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes. Is it the right file?")
    likely = ["utf-8", "windows-1252"]
    if data.count(0) > len(data) / 4:  # UTF-16, in which every other byte of plain English is 0
        likely.insert(0, "utf-16be" if data[0] == 0 else "utf-16le")
    decoded = UnicodeDammit(data, user_encodings=likely)
    text, encoding = decoded.unicode_markup or "", decoded.original_encoding or "utf-8"
    if not encoding.startswith("utf"):
        message = f"{path} was read as {encoding.title()}. If its letters look wrong, save it as UTF-8."
        warn(message)
    if "\0" in text.rstrip("\0"):
        raise RefugiaError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\0\x1a")


def straight_quotes(text: str) -> str:
    """The text without the curly quotes that word processors put in."""
    return text.translate(str.maketrans("“”„‘’", '"""\'\''))


def without_markup(line: str, has_formulas: bool = True) -> str:
    """A line without a Markdown fence, or a comment in the style of JavaScript.

    Where unquoted formulas may stand, `7 // 2` could be meant as a division, and is left for the parser to refuse.
    """
    if re.fullmatch(r"\s*(```+|~~~+)\s*\w*\s*", line):
        return ""
    found = re.fullmatch(r"""((?:[^"'#]|"[^"]*"|'[^']*')*?)(?<![^\s,{}"'])(//.*|/\*.*\*/\s*)""", line)
    if not found:
        return line
    is_clear = found[1].rstrip()[-1:] in ",{}]\"'" or found[2][1] == "*" or re.search(r"[^\W\d] +[^\W\d]", found[2])
    return found[1] if is_clear or not has_formulas else line


def _repairs(line: str) -> Iterator[str]:
    """Strict TOML for what people type: odd spaces, curly quotes, Greek keys, unquoted formulas."""
    yield without_markup(line)
    yield re.sub(r"[^\S \t]|\u200b", " ", line)
    yield straight_quotes(line)
    yield re.sub(r"(^|[{,])(\s*)(\w*[^\W\x00-\x7f]\w*)(?=\s*=)", r'\1\2"\3"', line)
    if "{" in line:
        yield re.sub(r"""(=\s*)([^\s"'\[{\d,][^"',{}=]*?)(?=\s*[,}])""", r'\1"\2"', line)
    else:
        yield re.sub(r"""^([^=#]+=\s*)([^\s"'\[#][^"'#\\]*?)(?=[\s,}]*(#|$))""", r'\1"\2"', line)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """TOML as a dictionary. A line that only lacks its quotes is read as it was meant."""
    typed = text.split("\n")
    lines = typed.copy()
    for _ in range(1000):
        try:
            return tomli.loads("\n".join(lines))
        except tomli.TOMLDecodeError as error:
            index = error.lineno - 1
            line = lines[index]
            lines[index] = next((new for new in _repairs(line) if new != line), line) if len(line) < 2000 else line
            if lines[index] == line:
                raise RefugiaError(
                    f"{source}, line {index + 1}: {error.msg} in {typed[index].strip()[:80]!r}. "
                    'Write each entry once, as name = 0.5 or name = "a formula".'
                ) from None
        except (RecursionError, ValueError):
            break
    raise RefugiaError(f"{source} is too irregular to read. Write plain entries, and put formulas in quotes.")


def place(text: str, source: str, key: str, table: str = "") -> str:
    """Where an entry stands, for an error message."""
    start = max(text.find(f"[{table}]"), 0)
    entry = re.compile(rf"""^[ \t{{]*["']?{re.escape(key)}["']?\s*[=:]""", re.M).search(text, start)
    line = f", line {text.count(chr(10), 0, entry.start()) + 1}" if entry else ""
    return f"{source}{line} ({table}.{key})" if table else f"{source}{line} ({key})"


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` in front of any error raised inside."""
    try:
        yield
    except RefugiaError as error:
        raise RefugiaError(f"{where}: {error}") from None


def unused(path: Path) -> Path:
    """`path` if no file has that name, or else the first that is free of NAME-2, NAME-3 and so on."""
    stem, number = path.stem, 1
    while os.path.lexists(path):
        number += 1
        path = path.with_stem(f"{stem}-{number}")
    return path


class _Rescued(RefugiaError):
    """A finished file could not take its name, and has another."""


def _put_in_place(scratch: Path, target: Path) -> str:
    """Give a finished file its name. If it had to take another, the result says so."""
    with open(scratch, "rb+") as file:
        os.fsync(file.fileno())
    try:
        os.replace(scratch, target)
        return ""
    except OSError as error:  # Windows refuses to replace a file that a program has open.
        if not target.exists():
            raise
        return (
            f"Cannot replace {target} ({error.strerror}): it may be open in another program. "
            f"The new file is kept as {scratch.rename(unused(target))}. Close the old one, then rename the new."
        )


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path beside `path`. It replaces `path` only if the block ends without an error.

    If `path` cannot be replaced, the finished file is kept under another name, which the error gives.
    """
    target = as_path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.part{target.suffix}")
    notes = []
    try:
        if target.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        scratch.touch()
        try:
            try:
                yield scratch
            except _Rescued as inner:  # Files that are written together are all finished by now.
                notes.append(str(inner))
            notes.append(_put_in_place(scratch, target))
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise RefugiaError(f"Cannot write {path}: {reason}. Check the folder and its free space.") from None
    if any(notes):
        raise _Rescued(" ".join(notes).strip())


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """A scratch folder. Its files go into the folder `path` only if the block ends without an error."""
    try:
        nearest = next(folder for folder in (path.resolve(), *path.resolve().parents) if folder.exists())
        with tempfile.TemporaryDirectory(prefix=".part", dir=nearest) as scratch:
            yield Path(scratch)
            path.mkdir(parents=True, exist_ok=True)
            with ExitStack() as together:
                for file in Path(scratch).iterdir():
                    file.replace(together.enter_context(atomic(path / file.name)))
    except OSError as error:
        raise RefugiaError(f"Cannot write to the folder {path}: {error.strerror}. Choose another.") from None


def netcdf(dataset: Any) -> bytes:
    """An xarray dataset as the content of a NetCDF file, for Python to write.

    HDF5 must not write to the disk itself. If that fails, as on a full disk, the library keeps a file that it cannot
    close, and crashes the process at the next garbage collection.
    """
    return dataset.to_netcdf(engine="h5netcdf")
