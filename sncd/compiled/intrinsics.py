"""Two things that numba has no spelling for: a hint to the processor, and a tile kept in registers."""

from typing import Any

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import before_compiling

TILE_ROWS = 4
TILE_COLUMNS = 8


def prefetch(array: Floats, index: int) -> None:
    """Start loading array[index] into the cache. An index out of range is harmless."""


def subtract_tile(R: Floats, top: int, left: int, skip: int) -> None:
    """Subtract from the tile of R at (top, left) that of AᵀA, for A = R[:top], but for `skip` columns."""
    rows, columns = slice(top, top + TILE_ROWS), slice(left + skip, left + TILE_COLUMNS)
    R[rows, columns] -= R[:top, rows].T @ R[:top, columns]


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from llvmlite import ir

    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    word = ir.IntType(32)
    pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
    builder.call(function, [address, word(0), word(3), word(1)])  # read, keep, data
    return context.get_dummy_value()


def _emit_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from llvmlite import ir
    from numba.core import cgutils

    R = context.make_array(signature.args[0])(context, builder, arguments[0])
    top, left, skip = arguments[1:]
    index = top.type
    width = builder.extract_value(R.shape, 1)
    vector = ir.VectorType(ir.DoubleType(), TILE_COLUMNS)
    indices = ir.VectorType(index, TILE_COLUMNS)

    def address(row: Any, column: Any, kind: Any) -> Any:
        place = builder.gep(R.data, [builder.add(builder.mul(row, width), column)])
        return builder.bitcast(place, kind.as_pointer())

    def repeated(value: Any, kind: Any) -> Any:
        first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(
            first, first, ir.VectorType(ir.IntType(32), TILE_COLUMNS)(None)
        )

    rows = [builder.add(top, index(t)) for t in range(TILE_ROWS)]
    totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, top) as loop:
        values = builder.load(address(loop.index, left, vector), align=8)
        for row, total in zip(rows, totals, strict=True):
            scale = repeated(builder.load(address(loop.index, row, ir.DoubleType())), vector)
            product = builder.fmul(scale, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    is_skipped = builder.icmp_signed(
        "<", indices(list(range(TILE_COLUMNS))), repeated(skip, indices)
    )
    for row, total in zip(rows, totals, strict=True):
        target = address(row, left, vector)
        old = builder.load(target, align=8)
        builder.store(
            builder.select(is_skipped, old, builder.fsub(old, builder.load(total))), target, align=8
        )
    return context.get_dummy_value()


def _register() -> None:
    from numba import types
    from numba.extending import lower_builtin, type_callable

    type_callable(prefetch)(lambda context: lambda array, index: types.none)
    lower_builtin(prefetch, types.Array, types.Integer)(_emit_prefetch)
    type_callable(subtract_tile)(lambda context: lambda R, top, left, skip: types.none)
    lower_builtin(subtract_tile, types.Array(types.float64, 2, "C"), *[types.int64] * 3)(_emit_tile)


before_compiling(_register)
