"""Keep `result$notes` plain text in R.

reticulate converts a `str` to an R string, but not a subclass such as `Note`. So in an R session, our own classes get a
`$` method that does.
"""

import sys
from contextlib import suppress

_REGISTER = """
for (class_name in c("jpaired._support.tabular.Tabular", "jpaired.data._pairs.Pairs")) {
  registerS3method("$", class_name, envir = baseenv(), method = function(x, name) {
    value <- NextMethod()
    if (inherits(value, "jpaired._support.stored_notes._NotesWithoutKinds")) {
      value <- reticulate::iterate(value, simplify = FALSE)
    }
    if (is.list(value) && name %in% c("notes", "data_notes")) lapply(value, as.character) else value
  })
}
"""


def give_r_plain_notes() -> None:
    if "rpytools" not in sys.modules:  # reticulate's own Python package
        return
    # Without the method, `to_dict()$notes` still works, so a reticulate that refuses must not stop the import.
    with suppress(Exception):
        sys.modules["__main__"].r[f"local({{{_REGISTER}}})"]
