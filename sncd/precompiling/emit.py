"""Turn one kernel that numba has compiled into object code that glue.c can call.

This leans on numba's internals, which is why the build pins its version.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from sncd.compiled.manifest import Signature

WORD, STATUS = ir.IntType(64), ir.IntType(32)
NUMBERS = {types.float64: "d", types.int64: "l", types.boolean: "b"}


def _code(kind: Any) -> str:
    if isinstance(kind, types.BaseTuple):
        return f"({''.join(map(_code, kind))})"
    if isinstance(kind, types.Array):
        dtype = as_dtype(kind.dtype)
        return (
            f"[{dtype.kind}{dtype.itemsize}{kind.ndim}{kind.layout}{'w' if kind.mutable else 'r'}"
        )
    return NUMBERS[kind]


def _results(compiled: Any) -> list[Any]:
    returned = compiled.signature.return_type
    return (
        list(returned)
        if isinstance(returned, types.BaseTuple)
        else ([returned] if returned != types.none else [])
    )


def signature_of(compiled: Any, number: int) -> Signature:
    results = _results(compiled)
    enums = [
        (place, kind.instance_class.__module__, kind.instance_class.__name__)
        for place, kind in enumerate(results)
        if isinstance(kind, types.EnumMember)
    ]
    gives = "".join(_code(types.unliteral(getattr(kind, "dtype", kind))) for kind in results)
    if "b" in gives or (enums and len(results) == 1):
        raise TypeError(f"{compiled.fndesc.qualname} returns what glue.c cannot")
    return Signature(number, _code(types.Tuple(compiled.signature.args)), gives, enums)


def _read(kind: Any, context: Any, builder: ir.IRBuilder, words: Iterator[Any]) -> Any:
    """Build numba's value of this type from the words that glue.c wrote for it."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(
            builder, kind, [_read(item, context, builder, words) for item in kind]
        )
    word = next(words)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        size = WORD(as_dtype(kind.dtype).itemsize)
        populate_array(array, builder.inttoptr(word, array.data.type), shape, strides, size, None)
        return array._getvalue()
    if kind == types.boolean:
        return builder.trunc(word, ir.IntType(1))
    return builder.bitcast(word, context.get_value_type(kind))


def _wrapper(compiled: Any, symbol: str) -> Any:
    """Return a module with `int symbol(Word *arguments, Word *results)`, which is nonzero on an error."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(symbol)
    function = ir.Function(module, ir.FunctionType(STATUS, [WORD.as_pointer()] * 2), symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    given, results = function.args
    words = (builder.load(builder.gep(given, [WORD(place)])) for place in count())
    values = [_read(kind, context, builder, words) for kind in signature.args]
    callee = context.declare_function(module, compiled.fndesc)
    status, returned = context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, values
    )
    n_results = len(_results(compiled))
    for place, value in enumerate(
        cgutils.unpack_tuple(builder, returned) if n_results > 1 else [returned] * n_results
    ):
        builder.store(builder.bitcast(value, WORD), builder.gep(results, [WORD(place)]))
    builder.ret(builder.zext(status.is_error, STATUS))
    return llvm.parse_assembly(str(module))


def object_code(compiled: Any, symbol: str, processor: str) -> bytes:
    """numba has optimized the code already, for AVX2, so here it is only trimmed and lowered."""
    if compiled.library.has_dynamic_globals:
        raise TypeError(f"{compiled.fndesc.qualname} holds an address of this process")
    module = _wrapper(compiled, symbol)
    module.link_in(compiled.library._get_module_for_linking(), preserve=True)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    target = llvm.Target.from_default_triple()
    machine = target.create_target_machine(cpu=processor, opt=3, reloc="pic", codemodel="small")
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    # numba passes a named tuple as hundreds of words, and most calls use a few.
    passes.add_dead_arg_elimination_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
    return bytes(machine.emit_object(module))
