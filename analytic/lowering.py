"""What numba makes of the helpers in loops.py."""

from collections.abc import Callable
from typing import Any

from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate

from ..model.linking import Pipeline
from .loops import by_reference, unsigned

_extending: Any = extending


def register(function: Callable[..., Any]) -> None:
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options |= {"error_model": "numpy", "forceinline": True, "pipeline_class": Pipeline}
    _extending.register_jitable(**options)(function)


class _Reference(types.Type):
    """Points at a named tuple in the frame of the loop."""

    def __init__(self, members: Any) -> None:
        self.members = members
        super().__init__(f"&{members.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.members


@_extending.register_model(_Reference)
class _ReferenceModel(extending.models.PrimitiveModel):
    def __init__(self, models: Any, reference: _Reference) -> None:
        pointer = models.lookup(reference.members).get_value_type().as_pointer()
        super().__init__(models, reference, pointer)


@_extending.infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.members[reference.members.fields.index(name)]


@imputils.lower_getattr_generic(_Reference)
def _member(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.members.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))


@_extending.type_callable(by_reference)
def _type_by_reference(context: Any) -> Any:
    return lambda members: _Reference(members)


@_extending.lower_builtin(by_reference, types.BaseNamedTuple)
def _by_reference(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, arguments[0])


@_extending.type_callable(unsigned)
def _type_unsigned(context: Any) -> Any:
    return lambda index: types.uint64


@_extending.lower_builtin(unsigned, types.Integer)
def _unsigned(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.cast(builder, arguments[0], signature.args[0], types.uint64)
