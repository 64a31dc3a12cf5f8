"""Compiles one long list of steps on a workspace into straight-line machine code.

A kernel that follows lists spends most of its time on short loops, and keeps its numbers in memory. Where the steps
have only a few patterns, each pattern can instead be straight code that keeps them in registers. A routine is those
pieces, and a tape that says which comes next and on which rows. Its code grows with the patterns, not with the steps.
"""

from array import array
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from optq.tracing import vectors
from optq.tracing.vectors import DOUBLE, INTEGER

WORD = ir.IntType(32)  # of the tape
END = 0  # the number of the pattern that ends a tape


class Step(NamedTuple):
    write: Callable[["Code", Any], None]  # writes the code for a pattern
    pattern: Hashable
    rows: Sequence[int]
    numbers: Sequence[float] = ()


class Value:
    """A row in registers. Arithmetic on it writes instructions."""

    def __init__(self, builder: Any, register: Any) -> None:
        self.builder, self.register = builder, register

    def apply(self, emit: Callable[..., Any], *others: "Value") -> "Value":
        return Value(self.builder, emit(self.builder, self.register, *(other.register for other in others)))

    def __add__(self, other: "Value") -> "Value":
        return self.apply(ir.IRBuilder.fadd, other)

    def __sub__(self, other: "Value") -> "Value":
        return self.apply(ir.IRBuilder.fsub, other)

    def __mul__(self, other: "Value") -> "Value":
        return self.apply(ir.IRBuilder.fmul, other)

    def __truediv__(self, other: "Value") -> "Value":
        return self.apply(ir.IRBuilder.fdiv, other)

    def larger(self, other: "Value") -> "Value":
        return self.apply(vectors.larger, other)

    def smaller(self, other: "Value") -> "Value":
        return self.apply(vectors.smaller, other)

    def exponent(self) -> "Value":
        return self.apply(vectors.exponent)

    def mantissa(self) -> "Value":
        return self.apply(vectors.mantissa)

    def power_of_two_below(self, top: "Value") -> "Value":
        return self.apply(vectors.power_of_two_below, top)


class Code:
    """Emits a pattern's instructions. It takes its step's rows and numbers in the order that the step lists them."""

    def __init__(self, builder: Any, space: Any, words: Any, numbers: Any) -> None:
        self._builder, self._space, self._words, self._numbers = builder, space, words, numbers
        self._row_type = space.type.pointee
        self.words_taken, self.numbers_taken = 1, 0  # the first word names the pattern

    def next_row(self) -> Any:
        word = self._builder.load(self._builder.gep(self._words, [INTEGER(self.words_taken)]))
        self.words_taken += 1
        return self._builder.gep(self._space, [self._builder.zext(word, INTEGER)])

    def fixed_row(self, number: int) -> Any:
        return self._builder.gep(self._space, [INTEGER(number)])

    def next_number(self) -> Value:
        number = self._builder.load(self._builder.gep(self._numbers, [INTEGER(self.numbers_taken)]))
        self.numbers_taken += 1
        return Value(self._builder, vectors.broadcast(self._builder, number, self._row_type))

    def constant(self, number: float) -> Value:
        return Value(self._builder, vectors.broadcast(self._builder, DOUBLE(number), self._row_type))

    def load(self, row: Any, offset: int = 0) -> Value:
        return Value(self._builder, self._builder.load(self._builder.gep(row, [INTEGER(offset)])))

    def store(self, value: Value, row: Any, offset: int = 0) -> None:
        self._builder.store(value.register, self._builder.gep(row, [INTEGER(offset)]))


class Tape:
    """The steps, packed, with the distinct patterns among them."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self.patterns: dict[tuple[Any, Any], int] = {}
        self.words, self.numbers = array("I"), array("d")
        for write, pattern, rows, numbers in steps:
            self.words.append(self.patterns.setdefault((write, pattern), len(self.patterns) + 1))
            self.words.extend(rows)
            self.numbers.extend(numbers)
        self.words.append(END)


class Routine:
    """A kernel runs it with `lanes.run_routine(routine.address, space)`, for as long as this object lives."""

    def __init__(self, tape: Tape, lanes: int) -> None:
        self._tape = tape  # the code holds its address
        module = ir.Module()
        module.triple = llvm.get_process_triple()
        row = DOUBLE if lanes == 1 else ir.VectorType(DOUBLE, lanes)
        _write(ir.Function(module, ir.FunctionType(ir.VoidType(), [row.as_pointer()]), "routine"), tape)
        # The code needs no optimizing, so it goes straight to the code generator, past Numba's slow optimizer.
        with global_compiler_lock:
            _, processor, features = cpu_target.target_context.codegen().magic_tuple()
            target = llvm.Target.from_triple(module.triple)
            machine = target.create_target_machine(processor, features, opt=1, jit=True)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("routine")


def _write(function: Any, tape: Tape) -> None:
    """A loop that reads a pattern's number from the tape, runs its code, and moves on by what that has taken."""
    entry, dispatch, end = (function.append_basic_block(name) for name in ("entry", "dispatch", "end"))
    ir.IRBuilder(entry).branch(dispatch)
    ir.IRBuilder(end).ret_void()
    builder = ir.IRBuilder(dispatch)
    words, numbers = builder.phi(WORD.as_pointer()), builder.phi(DOUBLE.as_pointer())
    for position, packed in ((words, tape.words), (numbers, tape.numbers)):
        position.add_incoming(INTEGER(packed.buffer_info()[0]).inttoptr(position.type), entry)
    switch = builder.switch(builder.load(words), end)
    for (write, pattern), number in tape.patterns.items():
        block = function.append_basic_block()
        switch.add_case(WORD(number), block)
        builder = ir.IRBuilder(block)
        code = Code(builder, function.args[0], words, numbers)
        write(code, pattern)
        words.add_incoming(builder.gep(words, [INTEGER(code.words_taken)]), block)
        numbers.add_incoming(builder.gep(numbers, [INTEGER(code.numbers_taken)]), block)
        builder.branch(dispatch)
