"""Prints the public Python surface of the installed gcsync as JSON. Either version runs this."""

import dataclasses
import inspect
import json

import gcsync
import gcsync.codes


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        {
            "name": it.name,
            "kind": it.kind.name,
            "default": None if it.default is it.empty else repr(it.default),
        }
        for it in found
    ]


def describe(name, thing):
    """Yield a name with its parameters, and the same for each public member of a class."""
    yield name, parameters(thing)
    if inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in {*dir(thing), *(field.name for field in fields)}:
            if not member.startswith("_"):
                yield f"{name}.{member}", parameters(getattr(thing, member, None))
        for base in thing.__mro__[1:]:
            if issubclass(base, BaseException):
                yield f"{name} is a {base.__name__}", []
        if hasattr(thing, "exit_code"):
            yield f"{name} exits with {thing.exit_code}", []


if __name__ == "__main__":
    surface = {}
    for module in gcsync, gcsync.codes:
        for name in module.__all__:
            surface.update(describe(f"{module.__name__}.{name}", getattr(module, name)))
    print(json.dumps(surface))
