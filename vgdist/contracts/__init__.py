"""What an option is: its terms, their checks and words, and the facts that others ask of it.

There is one file for each family. Nothing here needs a compiler.
"""

from dataclasses import fields

from vgdist.contracts.asian import Asian, GeometricAsian
from vgdist.contracts.barrier import Barrier, DoubleBarrier
from vgdist.contracts.base import KINDS, Contract, Control, check_terms
from vgdist.contracts.lookback import Lookback
from vgdist.contracts.terminal import Digital, European

KINDS |= {
    kind: family
    for family in (European, Digital, Asian, GeometricAsian, Lookback, Barrier, DoubleBarrier)
    for kind in family.kinds
}
# Every term of any family, with its type and its default.
TERMS = {field.name: field for family in KINDS.values() for field in fields(family)}

__all__ = ["KINDS", "TERMS", "Contract", "Control", "check_terms"]
