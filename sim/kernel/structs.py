"""Dataclasses that compiled code reaches through plain pointers into one flat array.

numba counts references to every array, structref or jitclass that a function is passed, which
costs more than an event does. So Python builds a graph of `Struct` objects, `Image` lays it out as
64-bit words, and compiled code follows it with the usual `kind.group.failed += 1`.

A field is an int, a float, a bool, an np.uint64, another Struct (false where it is None), a list
of one of those, whose length is then fixed, or an array of floats that is never written to.
"""

import operator
from collections.abc import Callable
from functools import cache, partial
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numpy.typing import NDArray

from ...model.compiled import compiled

Words = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])

UNSET: Any = None  # the default of a link that is set later, or that only some objects use

_WORD = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, np.uint64: types.uint64}
_intrinsic: Any = extending.intrinsic
_helper = partial(
    compiled, cached=False, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _helper(forceinline=False)(function)  # or else it inherits that of its first caller


def inlined(function: Function) -> Function:
    """The same, for a function on the path of every event."""
    return _helper(forceinline=True)(function)


class Struct:
    """The base of a dataclass that compiled code can use."""


class _Pointer(types.Type):
    def __init__(self, struct: type) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}*")


class _Vector(types.IterableType):
    """Points at the first item. The word before that holds the length."""

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"Vector({item})")

    @property
    def iterator_type(self) -> Any:
        return _Cursor(self.item)


class _Cursor(types.SimpleIteratorType):
    def __init__(self, item: Any) -> None:
        super().__init__(f"Cursor({item})", item)


def _type_of(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if isinstance(hint, UnionType):
        return _type_of(get_args(hint)[0])
    if get_origin(hint) is list:
        return _Vector(_type_of(get_args(hint)[0]))
    return _Pointer(hint) if hint in Struct.__subclasses__() else _Vector(types.float64)


@cache
def _fields(struct: type) -> dict[str, Any]:
    return {name: _type_of(hint) for name, hint in get_type_hints(struct).items()}


def _members(target: Any, item: Any) -> tuple[list[Any], list[Any]]:
    """The values and types of an object's fields, or of a list's items."""
    if isinstance(target, list):
        return target, [item] * len(target)
    struct: type = type(target)
    fields = _fields(struct)
    return [getattr(target, name) for name in fields], [*fields.values()]


class Image:
    """The objects that `root` leads to, laid out with `root` first and the arrays last.

    They are placed depth first, so that what an event touches in a large model lies together.
    """

    def __init__(self, root: Struct) -> None:
        values: list[Any] = []
        floats: list[int] = []
        links: list[int] = []
        placed: dict[int, int] = {}
        arrays: dict[int, NDArray[np.float64]] = {}
        pending: list[tuple[Any, Any]] = [(root, None)]
        while pending:
            target, item = pending.pop()
            if isinstance(target, np.ndarray):
                arrays[id(target)] = target
            elif id(target) not in placed:
                entries, kinds = _members(target, item)
                values += [len(target)] if isinstance(target, list) else []
                placed[id(target)] = len(values)
                for value, kind in zip(entries, kinds, strict=True):
                    if kind is types.float64:
                        floats.append(len(values))
                    elif value is not None and type(kind) in (_Pointer, _Vector):
                        links.append(len(values))
                        pending.append((value, getattr(kind, "item", None)))
                    values.append(0 if value is None else value)
        self.changing = end = len(values)  # compiled code writes to none of the later words
        parts = []
        for key, array in arrays.items():
            placed[key] = end + 1
            parts += [np.array([array.size], np.uint64), array.ravel().view(np.uint64)]
            end += array.size + 1
        numbers = np.array([values[index] for index in floats], np.float64)
        for index in floats:
            values[index] = 0
        for index in links:
            values[index] = 8 * placed[id(values[index])]
        self._words = np.concatenate([np.array(values, np.int64).view(np.uint64), *parts])
        self._words[floats] = numbers.view(np.uint64)
        self._relocated = np.array(links, np.int64)

    def load(self) -> Words:
        """A copy for one thread. It points into itself, so put a snapshot back where it was."""
        words = self._words.copy()
        words[self._relocated] += np.uint64(words.ctypes.data)
        return words


@extending.register_model(_Pointer)
@extending.register_model(_Vector)
class _Address(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.register_model(_Cursor)
class _Position(extending.models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        index = types.EphemeralPointer(types.int64)
        members = [("items", _Vector(kind.yield_type)), ("length", types.int64), ("index", index)]
        super().__init__(manager, kind, members)


def _tag(builder: Any, access: Any, name: str) -> Any:
    """Tell LLVM that only accesses of one name overlap, so that it keeps values in registers."""
    node = builder.module.add_metadata
    kind = node([name, node(["kofn"]), _WORD(0)])
    access.set_metadata("tbaa", node([kind, kind, _WORD(0)]))
    return access


def _load(context: Any, builder: Any, base: Any, index: Any, kind: Any, name: str) -> Any:
    stored = _WORD if kind == types.boolean else context.get_value_type(kind)
    address = builder.bitcast(builder.gep(base, [index], inbounds=True), stored.as_pointer())
    value = _tag(builder, builder.load(address), name)
    return builder.trunc(value, ir.IntType(1)) if kind == types.boolean else value


def _store(builder: Any, base: Any, index: Any, value: Any, name: str) -> None:
    value = builder.zext(value, _WORD) if value.type == ir.IntType(1) else value
    address = builder.bitcast(builder.gep(base, [index], inbounds=True), value.type.as_pointer())
    _tag(builder, builder.store(value, address), name)


def _length(context: Any, builder: Any, vector: Any) -> Any:
    return _load(context, builder, vector, _WORD(-1), types.int64, "length")


def _index(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, _length(context, builder, args[0]))
    return index


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, pointer: Any, name: str) -> Any:  # type: ignore[override]
        return _fields(pointer.struct).get(name)


@extending.lower_getattr_generic(_Pointer)
def _get_field(context: Any, builder: Any, pointer: Any, base: Any, name: str) -> Any:
    fields = _fields(pointer.struct)
    index = _WORD(list(fields).index(name))
    return _load(context, builder, base, index, fields[name], f"{pointer}{name}")


@extending.lower_setattr_generic(_Pointer)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    pointer, given = signature.args
    fields = _fields(pointer.struct)
    value = context.cast(builder, args[1], given, fields[name])
    _store(builder, args[0], _WORD(list(fields).index(name)), value, f"{pointer}{name}")


def _builtin(function: Any, owner: type, typer: Callable[..., Any], *others: Any) -> Any:
    """Give a builtin a meaning for a first argument of the type `owner`."""
    extending.type_callable(function)(lambda context: typer)
    return extending.lower_builtin(function, owner, *others)


def _if(value: Any, owner: type, result: Any) -> Any:
    return result if isinstance(value, owner) else None


@_builtin(bool, _Pointer, lambda pointer: _if(pointer, _Pointer, types.boolean))
def _is_set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return cgutils.is_not_null(builder, args[0])


@_builtin(operator.not_, _Pointer, lambda pointer: _if(pointer, _Pointer, types.boolean))
def _is_unset(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return cgutils.is_null(builder, args[0])


@_builtin(len, _Vector, lambda vector: _if(vector, _Vector, types.int64))
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _length(context, builder, args[0])


def _item_type(vector: Any, index: Any) -> Any:
    return vector.item if isinstance(vector, _Vector) else None


@_builtin(operator.getitem, _Vector, _item_type, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    item = signature.return_type
    return _load(
        context, builder, args[0], _index(context, builder, signature, args), item, item.name
    )


def _no_type(vector: Any, index: Any, value: Any) -> Any:
    return _if(vector, _Vector, types.none)


@_builtin(operator.setitem, _Vector, _no_type, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    item = signature.args[0].item
    value = context.cast(builder, args[2], signature.args[2], item)
    _store(builder, args[0], _index(context, builder, signature, args), value, item.name)
    return context.get_dummy_value()


@extending.lower_builtin("getiter", _Vector)
def _iterate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    cursor = context.make_helper(builder, signature.return_type)
    cursor.items, cursor.length = args[0], _length(context, builder, args[0])
    cursor.index = cgutils.alloca_once_value(builder, _WORD(0))
    return cursor._getvalue()


@extending.lower_builtin("iternext", _Cursor)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    cursor = context.make_helper(builder, signature.args[0], args[0])
    item, index = signature.args[0].yield_type, builder.load(cursor.index)
    more = builder.icmp_signed("<", index, cursor.length)
    result.set_valid(more)
    with builder.if_then(more):
        result.yield_(_load(context, builder, cursor.items, index, item, item.name))
        builder.store(builder.add(index, _WORD(1)), cursor.index)


@_intrinsic
def root_of(typing: Any, struct: Any, words: Any) -> Any:
    """The object of class `struct`, given by `pointer_to`, at the start of an array of words."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(words)(context, builder, args[1]).data

    return struct.instance_type(struct, words), generate


def pointer_to(struct: type[Struct]) -> Any:
    return _Pointer(struct)


@_intrinsic
def nothing(typing: Any, like: Any) -> Any:
    """None, for a link of the same class as `like`."""
    return like(like), lambda context, b, s, args: context.get_constant_null(like)


@_intrinsic
def same(typing: Any, first: Any, second: Any) -> Any:
    """`first is second`."""
    return types.boolean(first, first), lambda c, b, s, args: b.icmp_unsigned("==", *args)


@_intrinsic
def select(typing: Any, condition: Any, first: Any, second: Any) -> Any:
    """`first if condition else second`, without a branch that the processor would mispredict."""
    kind = typing.unify_types(first, second)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return kind(types.boolean, kind, kind), generate


@_intrinsic
def seldom(typing: Any, condition: Any) -> Any:
    """`bool(condition)`, with the code for when it holds moved out of the straight path."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        truth = context.is_true(builder, condition, args[0])
        kind = ir.FunctionType(truth.type, [truth.type] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [truth, truth.type(0)])

    return types.boolean(condition), generate


@_intrinsic
def precedes(typing: Any, key: Any, tag: Any, other_key: Any, other_tag: Any) -> Any:
    """`(key, tag) < (other_key, other_tag)` for ints that are not negative, in one comparison."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        a, b, c, d = (builder.zext(arg, wide) for arg in args)
        first, second = (builder.or_(builder.shl(x, wide(64)), y) for x, y in ((a, b), (c, d)))
        return builder.icmp_unsigned("<", first, second)

    return types.boolean(*[types.int64] * 4), generate


@_intrinsic
def prefetch(typing: Any, base: Any, offset: Any) -> Any:
    """Start to bring the word at this offset from an object or a list into the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, flag = builder.gep(args[0], [args[1]]), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(base, types.int64), generate


def _marker(*attributes: str) -> Any:
    """A statement that gives LLVM attributes to the function that it is in."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return _intrinsic(lambda typing: (types.none(), generate))


apart = _marker("noinline")  # the function has the registers to itself
aside = _marker("noinline", "cold", "optsize")  # most events do not need it: keep it small


@_intrinsic
def bits(typing: Any, number: Any) -> Any:
    """A float's bits as an int. Floats that are not negative sort as these do."""
    return types.int64(types.float64), lambda c, builder, s, args: builder.bitcast(args[0], _WORD)


@_intrinsic
def from_bits(typing: Any, word: Any) -> Any:
    double = ir.DoubleType()
    return types.float64(types.int64), lambda c, builder, s, args: builder.bitcast(args[0], double)
