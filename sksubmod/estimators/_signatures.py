"""Methods whose signature names `sample_weight` only on the instances that can use it."""

from collections.abc import Callable
from functools import lru_cache, update_wrapper, wraps
from inspect import Parameter, Signature, signature
from types import MethodType
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def takes_weights(method: Callable[..., Any]) -> bool:
    """Return whether the signature of `method` names `sample_weight`."""
    return "sample_weight" in signature(method).parameters


def takes_weights_if(check: Callable[[Any], bool]) -> Callable[[Method], Method]:
    """Show `sample_weight` in a method's signature exactly when `check(instance)` holds.

    Without metadata routing, searches and ensembles read the signature to decide whether to pass
    weights. The calls that the method accepts stay the same, and so does the class's signature,
    from which routing takes its default requests.
    """

    def decorate(method: Method) -> Method:
        return cast(Method, _PerInstanceSignature(method, check))

    return decorate


class _PerInstanceSignature:
    """A descriptor that binds a method to each instance under that instance's own signature."""

    def __init__(self, method: Any, check: Callable[[Any], bool]) -> None:
        update_wrapper(cast(Any, self), method, updated=())
        self._method = method
        self._check = check

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        method = self._method.__get__(instance, owner)
        if instance is None:
            return method

        # A bound method takes its signature from its function, so each gets a function of its own.
        function = method.__func__

        @wraps(function)
        def shown(*args: Any, **keywords: Any) -> Any:
            return function(*args, **keywords)

        cast(Any, shown).__signature__ = _with_weights(function, bool(self._check(instance)))
        return MethodType(shown, instance)


@lru_cache(maxsize=16)
def _with_weights(function: Callable[..., Any], weighted: bool) -> Signature:
    """Return the signature of `function`, with `sample_weight` if `weighted` and else without."""
    declared = signature(function)
    parameters = dict(declared.parameters)
    if weighted:
        weights = Parameter("sample_weight", Parameter.KEYWORD_ONLY, default=None)
        parameters.setdefault("sample_weight", weights)
    else:
        parameters.pop("sample_weight", None)

    # A new keyword must come before any **params, and sorting by kind puts it there.
    ordered = sorted(parameters.values(), key=lambda parameter: parameter.kind)
    return declared.replace(parameters=ordered)
