"""A bank in many scenarios at once, and the one operation on that which numba cannot keep in vector registers."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from abm.jit import UNCOMPILED, record

LANES = 32
ASIDE, STANDING, FALLEN, TRIGGER = -1.0, 0.0, 1.0, 2.0

BANK_LANES = record([("unpaid", "f8", LANES), ("equity", "f8", LANES), ("loss", "f8", LANES), ("fate", "f4", LANES)])
"""``loss`` goes in, and ``fate`` as any but ``FALLEN``; the rest come out. ``unpaid`` is 1 - recovery.

Within one record the compiler can see that the fields do not overlap, so its loops over lanes need no checks.
"""


def _in_python(block: Any, bank: int, borrowers: Any, amounts: Any, start: int, stop: int) -> None:
    block["equity"][bank] = amounts[start:stop] @ block["unpaid"][borrowers[start:stop]]


@intrinsic
def _in_registers(typing: Any, block: Any, bank: Any, borrowers: Any, amounts: Any, start: Any, stop: Any) -> Any:

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)
        records, positions, factors = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 2, 3)
        )

        def field(position: Any, name: str) -> Any:
            return cgutils.get_record_member(
                builder, builder.gep(records, [position]), block.dtype.offset(name), vector
            )

        total = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
        with cgutils.for_range_slice(builder, arguments[4], arguments[5], index(1)) as (k, _):
            unpaid = builder.load(
                field(builder.zext(builder.load(builder.gep(positions, [k])), index), "unpaid"), align=8
            )
            amount = builder.insert_element(
                ir.Constant(vector, None), builder.load(builder.gep(factors, [k])), index(0)
            )
            amount = builder.shuffle_vector(amount, amount, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))
            builder.store(builder.fadd(builder.load(total), builder.fmul(amount, unpaid)), total)
        builder.store(builder.load(total), field(arguments[1], "equity"), align=8)

    return types.void(block, types.int64, borrowers, amounts, types.int64, types.int64), build


sum_credit_losses = _in_python if UNCOMPILED else _in_registers
