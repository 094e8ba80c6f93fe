"""Open a log by what it holds, whatever its name."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from pytest_adsearch.errors import AdsearchWarning, InputError
from pytest_adsearch.formats.logs.csv_file import CsvFile
from pytest_adsearch.formats.logs.log import Log, LogError, naming_the_file
from pytest_adsearch.formats.logs.mdf_file import MdfFile
from pytest_adsearch.formats.logs.options import Options, Use, uses_of
from pytest_adsearch.formats.logs.parquet_file import ParquetFile
from pytest_adsearch.formats.logs.ros_bag import RosBag
from pytest_adsearch.formats.logs.table_log import TableLog
from pytest_adsearch.signals.formula import Formula
from pytest_adsearch.signals.trace import Trace

_SUFFIXES = {
    b"MDF     ": ".mf4",
    b"UnFinMF ": ".mf4",
    b"PAR1": ".parquet",
    b"#ROSBAG V": ".bag",
    b"\x89MCAP": ".mcap",
    b"SQLite format 3\0": ".db3",
}
_BINARY_NAMES = (*_SUFFIXES.values(), ".mdf")


@contextlib.contextmanager
def open_log(path: str, options: Options, expected: Sequence[Use] | None, *, lists: bool = False) -> Iterator[Log]:
    """`expected` are the signals that will be asked for, if that is known. Any error inside names the file."""
    with naming_the_file(path), contextlib.ExitStack() as stack:
        if Path(path).name == "metadata.yaml":
            path = str(Path(path).parent)
        suffix = _true_suffix(Path(path))
        log: Log
        if suffix in (".csv", ".parquet"):
            table = CsvFile(path, options) if suffix == ".csv" else ParquetFile(path)
            stack.callback(table.close)
            log = TableLog(table, options, expected, lists=lists)
        else:
            channels = MdfFile(path, options, expected) if suffix == ".mf4" else RosBag(path, suffix, options, expected)
            stack.callback(channels.close)
            log = channels
        yield log


def read_log(path: str | os.PathLike[str], options: Options, uses: Sequence[Use] | None) -> Trace:
    try:
        with open_log(os.fspath(path), options, uses) as log:
            trace = log.trace(uses)
    except LogError as error:
        flag = re.search(r" --(ego|id-column|size|hold|rate|time-unit|time|decimal)\b", str(error))
        if flag is None:
            raise
        raise LogError(f"{error} In read_trace and Program, --{flag[1]} is {flag[1].replace('-', '_')}=.") from None
    for note in trace.notes:
        # Without the folder, Python shows a note once, and not for each case's own temporary folder.
        warnings.warn(f"{Path(path).name}: {note}", AdsearchWarning, stacklevel=3)
    return trace


def read_for(path: os.PathLike[str], checks: Sequence[object]) -> Trace:
    """Read the log that a test's body returned: only what the checks use, if they are all formulas."""
    formulas = [check for check in checks if isinstance(check, Formula)]
    if len(formulas) < len(checks):
        return read_log(path, Options(), None)
    # That a text does not occur in one simulation is no news.
    uses = [use._replace(texts=tuple(text for text in use.texts if not text)) for use in uses_of(formulas)]
    return read_log(path, Options(), uses)


def _true_suffix(path: Path) -> str:
    """A ROS 2 bag's folder has none."""
    try:
        if path.is_dir():
            if (path / "metadata.yaml").is_file():
                return ""
            raise InputError("it is a folder, and not a ROS 2 bag: it has no metadata.yaml. Name a file in it.")
        if not path.is_file():  # A pipe can be read only once.
            return ".csv"
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    suffix = next((suffix for mark, suffix in _SUFFIXES.items() if start.startswith(mark)), ".csv")
    if suffix == ".csv" and path.suffix.lower() in _BINARY_NAMES:
        problem = "is empty" if not start else "is damaged, or of another format: it does not start as such files do"
        raise InputError(f"the {path.suffix} file {problem}.")
    return suffix
