"""What a later version has taken away or changed. What it has added does not count."""

_PROSE = {"title", "description", "summary", "examples", "tags"}
_NAMED = {"properties", "paths", "responses", "content", "securitySchemes"}
_LEAST = {"minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"}
_MOST = {"maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"}


def lost_keys(old, new, at=""):
    """Between two JSON documents: each key that has gone, or holds another type."""
    if old is None:
        return []
    if _type(old) != _type(new):
        return [f"{at} was {_type(old)}, and is {_type(new)}"]
    if isinstance(old, list):
        return lost_keys(old[0], new[0], f"{at}[0]") if old and new else []
    if not isinstance(old, dict):
        return []
    return [
        loss
        for key, value in old.items()
        for loss in (
            lost_keys(value, new[key], f"{at}.{key}") if key in new else [f"{at}.{key} is gone"]
        )
    ]


def _type(value):
    return "number" if type(value) in (int, float) else type(value).__name__


def lost_flags(old, new):
    losses = [f"{command} is gone" for command in old if command not in new]
    for command in old.keys() & new.keys():
        before, after = old[command], new[command]
        losses += [f"{command} {flag} is gone" for flag in before if flag not in after]
        for flag, facts in after.items():
            if facts["required"] and not before.get(flag, {}).get("required"):
                losses.append(f"{command} {flag} is now required")
            if flag in before and not _accepts(before[flag], facts):
                losses.append(f"{command} {flag} was {before[flag]}, and is {facts}")
    return losses


def _accepts(old, new):
    return (
        all(old.get(key) == new.get(key) for key in ("type", "default", "repeatable", "negates"))
        and set(old["choices"]) <= set(new["choices"])
        and (new["min"] is None or (old["min"] is not None and new["min"] <= old["min"]))
        and (new["max"] is None or (old["max"] is not None and new["max"] >= old["max"]))
    )


def lost_from_schema(old, new):
    """Between two JSON Schemas or OpenAPI descriptions. Their models may have been renamed."""
    return list(_losses(_inlined(old, old), _inlined(new, new), "", answered=False))


def _inlined(node, root):
    if isinstance(node, list):
        return [_inlined(item, root) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        target = root
        for key in node["$ref"].split("/")[1:]:
            target = target[key]
        return _inlined(target | {key: node[key] for key in node if key != "$ref"}, root)
    models = ("$defs", "schemas")
    return {key: _inlined(value, root) for key, value in node.items() if key not in models}


def _losses(old, new, at, answered):
    """What is `answered` must keep its required fields. What is asked for must gain none."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        if old != new:
            yield f"{at} was {old!r}, and is {new!r}"
        return
    for choice in {"anyOf", "oneOf"} & (new.keys() - old.keys()):  # it may take more forms now
        tries = (list(_losses(old, form, at, answered)) for form in new[choice])
        if not answered:
            yield from min(tries, key=len)
            return
    before, after = _required(old), _required(new)
    for name in sorted(before - after if answered else after - before):
        yield f"{at} {'may now lack' if answered else 'now requires'} {name}"
    if not answered:
        for key in sorted((_LEAST | _MOST | {"pattern", "enum"}) & (new.keys() - old.keys())):
            yield f"{at} has a new {key}"
    for key, value in old.items():
        where = f"{at}/{key}"
        if key in _PROSE or key == "required" or (key in _LEAST | _MOST and key not in new):
            continue
        if key not in new:
            yield f"{where} is gone"
        elif key in _NAMED:
            yield from _named(value, new[key], where, answered or key == "responses")
        elif key == "parameters":
            yield from _named(_by_name(value), _by_name(new[key]), where, answered)
        elif key in ("anyOf", "oneOf", "prefixItems", "security", "enum"):
            for form in value:
                tries = [list(_losses(form, other, where, answered)) for other in new[key]]
                yield from min(tries, key=len, default=[f"{where} is empty"])
        elif key in _LEAST | _MOST:
            if new[key] > value if key in _LEAST else new[key] < value:
                yield f"{where} was {value}, and is {new[key]}"
        else:
            yield from _losses(value, new[key], where, answered)


def _named(old, new, at, answered):
    for name, value in old.items():
        if name in new:
            yield from _losses(value, new[name], f"{at}/{name}", answered)
        else:
            yield f"{at}/{name} is gone"


def _by_name(parameters):
    return {f"{each['in']} {each['name']}": each for each in parameters}


def _required(node):
    fields = node["required"] if isinstance(node.get("required"), list) else []
    parts = {**_by_name(node.get("parameters", [])), "a body": node.get("requestBody", {})}
    return {*fields, *(name for name, part in parts.items() if part.get("required"))}
