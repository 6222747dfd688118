"""Errors, checks, JSON, text and files. This layer imports no numerical library."""

from jpaired._support._errors import AnalysisWarning, InputError, counted, first_few, import_extra, warn
from jpaired._support._files import PARTIAL_SUFFIX, check_writable, write_whole
from jpaired._support._record import Record, frame_of
from jpaired._support._signatures import takes_options_of
from jpaired._support._text import ShownAsText, aligned, printable, to_csv
from jpaired._support._version import __version__, versions

__all__ = [
    "PARTIAL_SUFFIX",
    "AnalysisWarning",
    "InputError",
    "Record",
    "ShownAsText",
    "__version__",
    "aligned",
    "check_writable",
    "counted",
    "first_few",
    "frame_of",
    "import_extra",
    "printable",
    "takes_options_of",
    "to_csv",
    "versions",
    "warn",
    "write_whole",
]
