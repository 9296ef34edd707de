"""The per-row keywords of `fit`."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from sksubmod._utils.sklearn import InvalidParameterError

# Metadata routing hands these over unasked: nobody passes them for any other purpose.
ROW_KEYWORDS = dict.fromkeys(
    ("group_labels", "relevance", "costs", "candidates", "preselected"), True
)
GROUPS_ARE_THE_SPLITTERS = (
    "A search or cross-validation keeps an argument named `groups` for its splitter and never "
    "passes it on, so the labels go by the name group_labels"
)

Method = TypeVar("Method", bound=Callable[..., Any])


def refuse_groups(fit: Method) -> Method:
    """Explain the natural slip `groups=`, without putting it in the signature."""

    @wraps(fit)
    def checked(*args: Any, **keywords: Any) -> Any:
        if "groups" in keywords:
            raise InvalidParameterError(
                f"fit takes no `groups`. {GROUPS_ARE_THE_SPLITTERS}: pass group_labels=labels."
            )
        return fit(*args, **keywords)

    return cast(Method, checked)
