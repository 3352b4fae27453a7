"""What a file's name promises of its content."""

import re
from collections.abc import Sequence
from pathlib import Path

from instances.errors import InputError

_FORMATS = {
    "tables": ".csv .tsv .tab .psv .xlsx .xls .xlsm .xlsb .xlt .xltx .xltm .ods .fods .ots .numbers",
    "data": ".json .jsonl .ndjson .xml .toml .ini .parquet .pq .feather .arrow .orc .avro .h5 .hdf5 .mat .rds .rdata",
    "stores": ".pkl .pickle .npy .npz .db .sqlite .sqlite3 .sql .dbf .mdb .accdb .dta .sav .ics .mpp",
    "pictures": ".png .svg .svgz .pdf .jpg .jpeg .gif .bmp .tif .tiff .webp .eps .ps .emf",
    "documents": ".html .htm .md .tex .rtf .doc .docx .odt .ppt .pptx .odp",
    "instances": ".fjs .fjsp .jsp",
    "archives": ".gz .bz2 .xz .zst .zip .7z .tar .tgz .rar",
}
_PROMISING = frozenset(" ".join(_FORMATS.values()).split())


def promises_other_format(path: Path, written: Sequence[str]) -> bool:
    """Whether the suffix of `path` is that of a known format, and none of those `written`."""
    suffix = path.suffix.lower()
    return suffix in _PROMISING and suffix not in written


def check_suffix(path: Path, what: str, written: Sequence[str]) -> None:
    """Refuses a name that promises a format other than those `written`. `what` is the content, as in "a schedule".

    A name that promises nothing, such as best.out or /dev/stdout, is let through.
    """
    if promises_other_format(path, written):
        suffix = path.suffix.lower()
        raise InputError(f"{path}: {what} cannot be written as {suffix}; let the name end in {' or '.join(written)}")


def safe_stem(text: str) -> str:
    """What any file system takes of a user's `text`. Different texts may give the same."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:60]
