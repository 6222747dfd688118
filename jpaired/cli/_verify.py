"""`jpaired verify`."""

import typer

from jpaired._support import strict_json
from jpaired._support.text import to_csv
from jpaired._support.version import versions
from jpaired.cli import _options as shared
from jpaired.cli._input import DataSource, takes_data
from jpaired.cli._output import FormatOption, OutputFormat, emit, tell, tell_notes


@takes_data
def verify(
    source: DataSource,
    tau: shared.Tau = None,
    delta: shared.Delta = 1.0,
    tau2: shared.Tau2 = None,
    seed: shared.Seed = shared.DEFAULT_SEED,
    form: FormatOption = OutputFormat.table,
) -> None:
    """Check the paper's variance formulas against autodiff. Exits with 1 on a mismatch."""
    pairs, tau = source.load(tau, delta)
    import jpaired
    from jpaired.data import account_of

    tell(*account_of(pairs))
    tell_notes(pairs.notes)
    verification = jpaired.verify_variance(pairs, tau, delta=delta, tau2=tau2, rng=seed)
    if form is OutputFormat.json:
        settings = strict_json.strict(
            {"tau": tau, "delta": delta, "tau2": tau2, "seed": seed, "input": source.described()}
        )
        emit(
            strict_json.dumps(verification.to_dict() | {"n": len(pairs), "settings": settings, "versions": versions()}),
            form,
        )
    elif form is OutputFormat.csv:
        emit(to_csv(verification.checks), form)
        tell_notes(verification.notes)
    else:
        emit(repr(verification))
    if not verification.passed:
        raise typer.Exit(1)
