"""Check variance formulas against automatic differentiation: the paper's, and your own."""

from jpaired.verification._influence import Influence, influence
from jpaired.verification._user_formulas import assert_variance, check_influence, check_variance
from jpaired.verification._verdict import Check, Verification
from jpaired.verification._verify import verify_population, verify_variance

__all__ = [
    "Check",
    "Influence",
    "Verification",
    "assert_variance",
    "check_influence",
    "check_variance",
    "influence",
    "verify_population",
    "verify_variance",
]
