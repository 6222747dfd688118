"""Count the kernel launches of a compiled program, and the bytes that they read and write, from its HLO text.

A kernel reads each operand once and writes each result once. Where it only takes slices of an operand, it reads those,
up to the whole. Where it updates a slice in place, it writes that. A loop's body counts once for each trip, and a loop
of unknown length at its worst case: the constant that its condition holds its counter against.
"""

import math
import re
from typing import NamedTuple

# These only name memory, and start no kernel.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier", "fusion-done"}
_SLICES = {"dynamic-slice", "slice", "gather"}
_ELEMENTWISE = {"bitcast", "add", "subtract", "multiply", "negate", "select"}
_INSTRUCTION = re.compile(r"^\s*(ROOT )?%([\w.-]+) = (.*?) ([\w-]+)\((.*?)\)(, .*|)$", re.MULTILINE)
_COMPUTATION = re.compile(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)


class Cost(NamedTuple):
    launches: int
    moved: int


class _Instruction(NamedTuple):
    size: int
    operation: str
    arguments: str
    attributes: str
    is_root: bool

    @property
    def operands(self) -> list[str]:
        return re.findall(r"%([\w.-]+)", self.arguments)

    def called(self, attribute: str) -> str:
        return re.findall(rf"{attribute}=%([\w.-]+)", self.attributes)[0]


_Computation = dict[str, _Instruction]


def _bytes_in(shapes: str) -> int:
    arrays = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shapes)
    return sum(int(bits or 8) // 8 * math.prod(int(axis) for axis in axes.split(",") if axis) for bits, axes in arrays)


def _shares_read(fused: _Computation) -> dict[str, float]:
    """Return the share of each value that a fused kernel needs. Users follow their operands in the text."""
    shares = dict.fromkeys(fused, 0.0)
    for name, user in reversed(fused.items()):
        needed = shares[name] = 1.0 if user.is_root else min(1.0, shares[name])
        for place, operand in enumerate(user.operands):
            if place == 0 and user.operation in _SLICES:
                shares[operand] += needed * user.size / fused[operand].size
            elif user.operation in _ELEMENTWISE:
                shares[operand] += needed
            elif not (place == 0 and user.operation == "dynamic-update-slice"):
                shares[operand] += 1.0
    return shares


def _written(result: _Instruction, fused: _Computation) -> int:
    if result.operation in ("tuple", "bitcast"):
        return sum(_written(fused[name], fused) for name in result.operands)
    if result.operation == "dynamic-update-slice":
        target, update = (fused[name] for name in result.operands[:2])
        while target.operation == "bitcast":
            target = fused[target.operands[0]]
        if target.operation == "parameter":
            return update.size
    return result.size


def _moved_by_fusion(fused: _Computation) -> int:
    [root] = (one for one in fused.values() if one.is_root)
    inputs = [name for name, one in fused.items() if one.operation == "parameter"]
    written = _written(root, fused)
    if written == root.size and any(one.operation == "dynamic-update-slice" for one in fused.values()):
        return written + sum(fused[name].size for name in inputs)  # not in place
    shares = _shares_read(fused)
    return written + round(sum(shares[name] * fused[name].size for name in inputs))


def _with_fused(computation: _Computation, module: dict[str, _Computation]) -> list[_Instruction]:
    found = list(computation.values())
    for one in computation.values():
        if one.operation == "fusion":
            found += module[one.called("calls")].values()
    return found


def _trips(loop: _Instruction, module: dict[str, _Computation]) -> int:
    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.attributes)
    if known:
        return int(known[1])
    condition = _with_fused(module[loop.called("condition")], module)
    limits = [int(one.arguments) for one in condition if one.operation == "constant" and one.arguments.isdigit()]
    if not any(limits):
        raise ValueError("A loop has no static bound, so its worst case is unknown.")
    return max(limits)


def _cost(computation: _Computation, module: dict[str, _Computation]) -> Cost:
    launches = 0
    moved = 0
    for one in computation.values():
        if one.operation in _FREE or "AllocateBuffer" in one.attributes:
            continue
        if one.operation == "while":
            parts = [_cost(module[one.called(part)], module) for part in ("body", "condition")]
            launches += _trips(one, module) * sum(part.launches for part in parts)
            moved += _trips(one, module) * sum(part.moved for part in parts)
        elif one.operation in ("call", "conditional"):
            parts = [_cost(module[name], module) for name in re.findall(r"%([\w.-]+)", one.attributes)]
            launches += max(part.launches for part in parts)
            moved += max(part.moved for part in parts)
        elif one.operation in ("fusion", "fusion-start"):
            launches += 1
            moved += _moved_by_fusion(module[one.called("calls")])
        else:
            launches += 1
            moved += one.size + sum(computation[name].size for name in one.operands)
    return Cost(launches, moved)


def parsed(text: str) -> tuple[_Computation, dict[str, _Computation]]:
    """Return the entry computation, and all by name."""
    module = {}
    entry = {}
    for is_entry, name, body in _COMPUTATION.findall(text):
        module[name] = {
            value: _Instruction(_bytes_in(shapes), operation, arguments, attributes, bool(root))
            for root, value, shapes, operation, arguments, attributes in _INSTRUCTION.findall(body)
        }
        if is_entry:
            entry = module[name]
    return entry, module


def cost_of(text: str) -> Cost:
    return _cost(*parsed(text))
