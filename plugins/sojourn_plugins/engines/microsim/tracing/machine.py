"""Compiles a program with LLVM, and runs it a step at a time.

Elements go through the whole program `LANES` at a time. A block is skipped where its condition
holds in no lane, and otherwise stores only in those where it does. The code holds no address and
no fraction, but reads them from a row of words for the step, so it serves every draw and strategy.
"""

from __future__ import annotations

import ctypes
import threading
from collections import ChainMap
from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from sojourn_plugins.engines.microsim.tracing.inner_loops import Call
from sojourn_plugins.engines.microsim.tracing.instructions import (
    DECLARATIONS,
    LANES,
    Instructions,
    literal,
    pointer,
    scalar,
    vector,
)
from sojourn_plugins.engines.microsim.tracing.program import (
    AddAt,
    Block,
    Guard,
    Load,
    Program,
    Store,
    Untraceable,
)

_WHOLE, _FLOAT = np.dtype(np.int64), np.dtype(float)
_LOOP = "i32 (i64, i64, i64, i64, i64)"
_ADD_AT = f"""
define internal void @add_at({vector(_WHOLE)} %at, {vector(_FLOAT)} %values, i{LANES} %all) {{
entry:
  br label %lane
lane:
  %left = phi i{LANES} [%all, %entry], [%rest, %lane]
  %own = call i{LANES} @llvm.cttz.i{LANES}(i{LANES} %left, i1 0)
  %address = extractelement {vector(_WHOLE)} %at, i{LANES} %own
  %place = inttoptr i64 %address to {pointer("double")}
  %old = load double, {pointer("double")} %place
  %value = extractelement {vector(_FLOAT)} %values, i{LANES} %own
  %new = fadd double %old, %value
  store double %new, {pointer("double")} %place
  %less = sub i{LANES} %left, 1
  %rest = and i{LANES} %left, %less
  %more = icmp ne i{LANES} %rest, 0
  br i1 %more, label %lane, label %done
done:
  ret void
}}
declare i{LANES} @llvm.cttz.i{LANES}(i{LANES}, i1)
"""
_COMPILING = threading.Lock()


class Machine:
    def __init__(self, program: Program) -> None:
        if prod(program.shape) < LANES:
            raise Untraceable("there are too few elements")
        self._writer = writer = _Writer(program)
        with _COMPILING:
            self._function, self._owner = _compiled(writer.text)
        self._words = np.empty((program.nominal[0], len(writer.words)), np.uint64)
        for place, word in enumerate(writer.words):
            self._words[:, place] = word

    def run(self, step: int) -> None:
        """`step` counts from the program's first. If a guard stops it, the arrays are spoilt."""
        if self._function(self._words[step].ctypes.data):
            raise Untraceable("someone takes a branch that was not traced")


@lru_cache(maxsize=32)
def _compiled(text: str) -> tuple[Callable[[int], int], object]:
    """With the owner of its memory."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=2, jit=True
    )
    llvm.check_jit_execution()
    module = llvm.parse_assembly(text)
    module.verify()
    engine = llvm.create_mcjit_compiler(module, target)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_uint64)
    return signature(engine.get_function_address("run")), engine


class _Writer:
    """The `text` of a program, and the `words` that it reads: a number, or one for each step."""

    def __init__(self, program: Program) -> None:
        self._program, self._code = program, Instructions()
        self.words: list[Any] = []
        self._kept: list[object] = []
        """All that a word points to."""
        self._calls: dict[object, Call] = {}
        self._names: ChainMap[object, str] = ChainMap()
        """What has been worked out in the blocks that are open."""
        self._doubts: list[str] = []
        self._label = "entry"
        code, cells = self._code, prod(program.shape[1:])
        count = self._word(prod(program.shape))
        last, cells_read = code.add(f"sub i64 {count}, {LANES}"), self._word(cells)
        self._go("next")
        code.lines.append("%done = phi i64 [0, %entry], [%further, %latch]")
        # The last lanes overlap those before them, and so nothing is read past an array's end.
        short = code.add(f"icmp sgt i64 %done, {last}")
        self._first = code.add(f"select i1 {short}, i64 {last}, i64 %done")
        self._cell = code.add(f"urem i64 {self._first}, {cells_read}")
        lanes = f"<{', '.join(f'i64 {lane}' for lane in range(LANES))}>"
        self._places = code.add(f"add {vector(_WHOLE)} {code.spread('i64', self._first)}, {lanes}")
        fresh = code.add(f"icmp sge {vector(_WHOLE)} {self._places}, {code.spread('i64', '%done')}")
        self._statements(program.body, fresh)
        self._go("latch")
        code.lines.append(f"%further = add i64 %done, {LANES}")
        self._branch(code.add(f"icmp slt i64 %further, {count}"), "next", "end")
        self.text = "\n".join(
            [DECLARATIONS, _ADD_AT, "define i32 @run(i64 %words) {", "entry:", *code.lines]
        )
        self.text += "\nret i32 0\nstop:\nret i32 1\n}"

    def _new_label(self) -> str:
        self._code.lines.append("")
        return f"l{len(self._code.lines)}"

    def _go(self, label: str) -> None:
        self._code.lines += [f"br label %{label}", f"{label}:"]
        self._label = label

    def _branch(self, condition: str, away: str, here: str) -> None:
        self._code.lines += [f"br i1 {condition}, label %{away}, label %{here}", f"{here}:"]
        self._label = here

    def _any(self, mask: str, test: str = "ne") -> str:
        return self._code.add(f"icmp {test} i{LANES} {self._code.bits(mask)}, 0")

    def _word(self, word: Any, kind: str = "i64") -> str:
        self.words.append(word)
        return self._code.read(kind, self._code.add(f"add i64 %words, {8 * len(self.words) - 8}"))

    def _address(self, start: Any, place: str, size: int) -> str:
        code = self._code
        return code.add(f"add i64 {self._word(start)}, {code.add(f'mul i64 {place}, {size}')}")

    def _statements(self, block: Block, mask: str) -> None:
        code = self._code
        for each in block.statements:
            if isinstance(each, Load | Store):
                array = each.array
                at = self._address(array.ctypes.data, self._first, array.itemsize)
                old = code.load(array.dtype, at)
                if isinstance(each, Load):
                    self._names[each.value] = old
                else:
                    new = code.where(array.dtype, mask, self._value(each.value), old)
                    code.store(array.dtype, at, new)
            elif isinstance(each, Guard):
                if each not in self._names:
                    self._names[each] = self._value(each.value)
                    self._doubts.append(self._names[each])
            elif isinstance(each, AddAt):
                self._add_at(each, mask)
            else:
                self._block(each, mask)
        self._settle(mask)

    def _settle(self, mask: str) -> None:
        """Stops if any guard so far holds."""
        if self._doubts:
            doubt = self._doubts.pop()
            while self._doubts:
                doubt = self._code.masks("or", doubt, self._doubts.pop())
            self._branch(self._any(self._code.masks("and", doubt, mask)), "stop", self._new_label())

    def _block(self, block: Block, outer: str) -> None:
        code = self._code
        self._settle(outer)
        mask = code.masks("and", outer, self._value(block.condition))
        before, body, after = self._label, self._new_label(), self._new_label()
        self._branch(self._any(mask, "eq"), after, body)
        self._names = self._names.new_child()
        if block.again is None:
            self._statements(block, mask)
        else:
            came = f"[{{}}, %{before}], [%{body}.{{}}, %{body}.end]"
            mask = code.add(f"phi <{LANES} x i1> {came.format(mask, 'mask')}")
            rounds = code.add(f"phi i64 {came.format(1, 'rounds')}")
            too_many = code.add(f"icmp sgt i64 {rounds}, {block.most_rounds}")
            self._branch(too_many, "stop", self._new_label())
            self._statements(block, mask)
            code.lines.append(
                f"%{body}.mask = and <{LANES} x i1> {mask}, {self._value(block.again)}"
            )
            code.lines.append(f"%{body}.rounds = add i64 {rounds}, 1")
            self._go(f"{body}.end")
            self._branch(self._any(f"%{body}.mask"), body, self._new_label())
        self._names = self._names.parents
        self._go(after)

    def _add_at(self, statement: AddAt, mask: str) -> None:
        code, whole, slot = self._code, vector(_WHOLE), self._value(statement.slot)
        slots = code.spread("i64", self._word(statement.array.shape[-1]))
        self._doubts.append(code.add(f"icmp uge {whole} {slot}, {slots}"))
        self._settle(mask)
        at = code.add(f"mul {whole} {self._places}, {slots}")
        at = code.add(f"add {whole} {at}, {slot}")
        at = code.add(f"mul {whole} {at}, {literal('i64', _FLOAT.itemsize)}")
        start = code.spread("i64", self._word(statement.array.ctypes.data))
        at, value = code.add(f"add {whole} {at}, {start}"), self._value(statement.value)
        given = f"{whole} {at}, {vector(_FLOAT)} {value}, i{LANES} {code.bits(mask)}"
        code.lines.append(f"call void @add_at({given})")

    def _value(self, place: int) -> str:
        """It works out all that this needs, in the order in which that was traced."""
        values, needed, pending = self._program.values, set[int](), [place]
        while pending:
            if (each := pending.pop()) not in needed and each not in self._names:
                needed.add(each)
                pending += values[each].operands
        for each in sorted(needed):
            self._names[each] = self._worked_out(each)
        return self._names[place]

    def _worked_out(self, place: int) -> str:
        code, values = self._code, self._program.values
        source, kind, operands = values[place]
        if source == "known":
            return self._known(self._program.known[place])
        if source == "load":
            raise Untraceable("a value is used outside the block that loaded it")
        given, kinds = [self._names[each] for each in operands], [values[o].dtype for o in operands]
        if source == "where":
            return code.where(kind, *given)
        if source == "astype":
            return code.cast(kinds[0], kind, given[0])
        if source == "view":
            return code.add(f"bitcast {vector(kinds[0])} {given[0]} to {vector(kind)}")
        is_plain = getattr(np, source.__name__, None) is source and len(set(kinds)) == 1
        inline = code.ufunc(source.__name__, kinds[0], *given) if is_plain else None
        return inline or self._called(source, (*kinds, kind), operands)

    def _known(self, table: NDArray[Any]) -> str:
        code, kind, cells = self._code, table.dtype, self._program.shape[1:]
        if table.size == 1 and kind.kind != "f":
            return literal(scalar(kind), int(table.item()))
        if table[0].size == 1:
            words = table.view(np.uint64) if kind.kind == "f" else table.astype(np.uint64)
            word = self._word(words.ravel(), "double" if kind.kind == "f" else "i64")
            if kind.kind != "f" and kind.itemsize < 8:
                word = code.add(f"trunc i64 {word} to {scalar(kind)}")
            return code.spread(scalar(kind), word)
        # The strata and draws come round again within the lanes.
        rows = np.broadcast_to(table, (len(table), *cells)).reshape(len(table), -1)
        self._kept.append(rows := rows.take(range(prod(cells) + LANES), axis=1, mode="wrap"))
        starts = rows.ctypes.data + rows.strides[0] * np.arange(len(rows))
        return code.load(kind, self._address(starts, self._cell, kind.itemsize))

    def _called(self, ufunc: Any, kinds: tuple[Any, ...], operands: tuple[int, ...]) -> str:
        code, known = self._code, self._program.known
        alike = tuple(each in known and known[each][0].size == 1 for each in operands)
        if (key := (ufunc, kinds, alike)) not in self._calls:
            self._calls[key] = Call(ufunc, kinds, alike, LANES)
        call = self._calls[key]
        addresses = list(map(self._word, call.operands))
        for address, each in zip(addresses, operands, strict=False):
            code.store(_FLOAT, address, self._names[each])
        for place, address in enumerate(addresses):
            code.write("i64", self._word(call.pointers + 8 * place), address)
        loop = code.add(f"inttoptr i64 {self._word(call.loop)} to {pointer(_LOOP)}")
        code.add(f"call i32 {loop}({', '.join(f'i64 {self._word(a)}' for a in call.arguments)})")
        return code.load(kinds[-1], addresses[-1])
