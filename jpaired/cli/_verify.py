"""`jpaired verify`."""

import typer

from jpaired._support import strict_json
from jpaired._support.version import versions
from jpaired.cli import _flags as flags
from jpaired.cli._input import DataSource, takes_data
from jpaired.cli._output import FormatOption, OutputFormat, emit, tell, tell_notes
from jpaired.options import defaults


@takes_data
def verify(
    source: DataSource,
    tau: flags.Tau = None,
    delta: flags.Delta = defaults.DELTA,
    tau2: flags.Tau2 = None,
    seed: flags.Seed = defaults.SEED,
    form: FormatOption = OutputFormat.table,
) -> None:
    """Check the paper's variance formulas against autodiff. Exits with 1 unless they pass."""
    pairs, tau = source.load(tau, delta)
    import jpaired
    from jpaired.data import account_of

    tell(*account_of(pairs))
    tell_notes(pairs.notes)
    verification = jpaired.verify_variance(pairs, tau, delta=delta, tau2=tau2, rng=seed)
    if form is OutputFormat.json:
        settings = {"tau": tau, "delta": delta, "tau2": tau2, "seed": seed, "input": source.described()}
        context = {"n": len(pairs), "settings": strict_json.strict(settings), "versions": versions()}
        emit(strict_json.dumps(verification.to_dict() | context), form)
    elif form is OutputFormat.csv:
        emit(verification.to_csv(), form)
        if verification.reason:
            tell(repr(verification))
        else:
            tell_notes(verification.notes)
    else:
        emit(repr(verification))
    if not verification.passed:
        raise typer.Exit(1)
