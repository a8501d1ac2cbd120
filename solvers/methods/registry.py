"""The methods by name."""

from secondbest.solvers.methods import (
    cutting,
    enumeration,
    gap,
    kkt,
    local_search,
    milp,
    mpec,
    saa,
    sensitivity,
    simplex,
    sorna,
)  # fmt: skip

# In the order in which a refusal offers them.
_MODULES = (
    sensitivity,
    kkt,
    mpec,
    gap,
    cutting,
    simplex,
    sorna,
    enumeration,
    local_search,
    milp,
    saa,
)
METHODS = {module.METHOD.name: module.METHOD for module in _MODULES}
# The options that only some methods take.
OWN_OPTIONS = frozenset(option for method in METHODS.values() for option in method.options)
