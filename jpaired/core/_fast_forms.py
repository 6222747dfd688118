"""A switch to other forms of two primitives, which suit many resamples on a CPU.

Outside `using_fast_forms`, the core is plain `jax.numpy`. So fits, verification and users' own transformations never
meet a hand-derived derivative.
"""

from typing import Any, Protocol

import jax
from jax import Array


class FastForms(Protocol):
    def mean_mark(self, event: Array, mark: Array, row: Array, weights: Array, tail: Array) -> Array:
        """As `core.mean_mark`."""

    def recurrence(self, factors: Array | None, terms: Array, reverse: bool) -> Array:
        """Return x[k] = factors[k] x[k-1] + terms[k], from 0 before the first row. None stands for factors of 1."""


# JAX keys its caches by this context, so a function that a user has jitted is traced again under each value.
_forms = jax.make_user_context(None)


def fast_forms() -> FastForms | None:
    return _forms.value


def using_fast_forms(forms: FastForms | None) -> Any:
    return _forms(forms)
