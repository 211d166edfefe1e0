"""Finds the changes to an OpenAPI contract that would break a client of the older one."""

import math

UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")


def breaking_changes(old, new):
    sent, received = _Schemas(old, new, sent=True), _Schemas(old, new, sent=False)
    for path, operations in old["paths"].items():
        for method, before in operations.items():
            at = f"{method.upper()} {path}"
            if (after := new["paths"].get(path, {}).get(method)) is None:
                yield f"{at} is gone"
                continue
            if before["operationId"] != after["operationId"]:
                yield f"{at} has a new operationId"
            yield from sent.faults(_request(before), _request(after), at)
            yield from received.faults(_responses(before), _responses(after), at)


def _object(properties, required):
    return {"type": "object", "properties": properties, "required": required}


def _media(message):
    return _object({kind: each["schema"] for kind, each in message.get("content", {}).items()}, [])


def _request(operation):
    """The parameters and the body as one object's properties."""
    parts = {f"{p['in']} {p['name']}": p for p in operation.get("parameters", [])}
    if body := operation.get("requestBody"):
        parts["body"] = body | {"schema": _media(body)}
    schemas = {name: part["schema"] for name, part in parts.items()}
    return _object(schemas, [name for name, part in parts.items() if part.get("required")])


def _responses(operation):
    return _object({status: _media(each) for status, each in operation["responses"].items()}, [])


class _Schemas:
    """What clients send may only widen, and what they receive may only narrow or gain fields."""

    def __init__(self, old, new, sent):
        self._old, self._new, self._sent = old, new, sent

    def faults(self, old, new, at, within=()):
        if (pair := (id(old), id(new))) in within:  # A recursive schema.
            return
        if self._sent and not _still_holds(old.get("default"), new.get("default")):
            yield f"{at} has a new default"
        olds, news = _alternatives(old, self._old), _alternatives(new, self._new)
        for own in olds if self._sent else news:
            pairs = [(own, n) for n in news] if self._sent else [(o, own) for o in olds]
            yield from min((list(self._plain(*p, at, (*within, pair))) for p in pairs), key=len)

    def _plain(self, old, new, at, within):
        narrow, wide = (old, new) if self._sent else (new, old)
        kinds = narrow.get("type"), wide.get("type")
        if kinds[1] not in (None, kinds[0]) and kinds != ("integer", "number"):
            yield f"{at} has a new type"
            return
        for keyword in _exceeded(narrow, wide):
            yield f"{at} has a new {keyword}"
        for name in set(wide.get("required", [])) - set(narrow.get("required", [])):
            yield f"{at}.{name} is now {'required' if self._sent else 'optional'}"
        for name, before in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.faults(before, new["properties"][name], f"{at}.{name}", within)
            else:
                yield f"{at}.{name} is gone"
        for before, after in zip(_members(old), _members(new), strict=True):
            if before or after:
                yield from self.faults(before, after, f"{at}[]", within)


def _alternatives(schema, contract):
    if reference := schema.get("$ref"):
        return _alternatives(contract["components"]["schemas"][reference.split("/")[-1]], contract)
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [each for option in options for each in _alternatives(option, contract)]
    if isinstance(schema.get("type"), list):
        return [schema | {"type": kind} for kind in schema["type"]]
    return [schema]


def _members(schema):
    """The schemas of an array's items, and of a mapping's keys and values."""
    found = map(schema.get, ("items", "propertyNames", "additionalProperties"))
    return [each if isinstance(each, dict) else {} for each in found]


def _exceeded(narrow, wide):
    """The keywords by which `narrow` admits something that `wide` does not."""

    def values(schema):
        return [schema["const"]] if "const" in schema else schema.get("enum")

    if values(wide) and not set(values(narrow) or [...]) <= set(values(wide)):
        yield "set of values"
    yield from (k for k in UPPER_BOUNDS if narrow.get(k, math.inf) > wide.get(k, math.inf))
    yield from (k for k in LOWER_BOUNDS if narrow.get(k, -math.inf) < wide.get(k, -math.inf))
    yield from (k for k in ("pattern", "format") if k in wide and narrow.get(k) != wide[k])


def _still_holds(old, new):
    """Whether a default is kept. An object's may gain the default of a new field."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(_still_holds(value, new.get(name)) for name, value in old.items())
    return old is None or old == new
