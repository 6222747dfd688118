"""A switch to other forms of a few primitives, which suit many resamples on a CPU.

Outside `using_fast_forms`, the core is plain `jax.numpy`. So fits, verification and users' own transformations never
meet a hand-derived derivative.
"""

from typing import Any, Protocol

import jax
from jax import Array


class FastForms(Protocol):
    """Each method stands for the core's function of that name."""

    def mean_mark(self, event: Array, mark: Array, row: Array, weights: Array, tail: Array) -> Array: ...

    def weights_at(self, weights: Array, index: Array) -> Array: ...

    def weight_from(self, counts: Array, row: Array, weights: Array, ranks: Array) -> Array: ...

    def survival_before(self, event: Array, row: Array, weights: Array, ranks: Array) -> Array: ...

    def incidence_before(self, event: Array, counts: Array, row: Array, weights: Array, ranks: Array) -> Array: ...


# JAX keys its caches by this context, so a function that a user has jitted is traced again under each value.
_forms = jax.make_user_context(None)


def fast_forms() -> FastForms | None:
    return _forms.value


def using_fast_forms(forms: FastForms | None) -> Any:
    return _forms(forms)
