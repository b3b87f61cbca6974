"""What joins the function block to one machine, whatever the tool: its signals and its recipe table."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction

from cellctl.cell.model import Buffer, Machine, Operation
from cellctl.control.handshake import LARGEST_NUMBER
from cellctl.plc.block import BLOCK, TAGS, Unit, Variable, handshake
from cellctl.plc.folder import place
from cellctl.plc.mapping import Mapped
from cellctl.plc.names import remark
from cellctl.site.schema import MachineSite

_ASKED = ("AskedRecipe", "DoChangeover", "TargetRecipe", "MakePiece", "LoadSize")
_TOLD = (
    "RemoteEnabled",
    "DownState",
    "SetUpFor",
    "ChangeoverPermitted",
    "ChangeoverDone",
    "PieceDone",
    "OutputBlocked",
    "JobAborted",
)
_WORKED_OUT = ("FirstScan", "ScanMs", "RecipeKnown", "PieceWaiting", "BatchSize")


@dataclass(frozen=True)
class Program:
    machine: Machine
    wiring: MachineSite
    name: str
    """The machine's, as an identifier."""
    mapped: Mapped

    @property
    def comment(self) -> str:
        return (
            f"The PLC's side of {remark(self.machine.name)}, written by cellctl plc. Write it again when a"
            " recipe or a count changes.\n"
            "   It is no safety function: your interlocks come after its requests."
        )

    def named(self, role: str) -> str:
        """Several machines may share one PLC."""
        return f"Cellctl{role}_{self.name}"

    @property
    def signals(self) -> list[Variable]:
        """All that the machine's own logic reads and sets."""
        pins = {it.name: it for section in handshake().sections.values() for it in section}
        asked = [Variable(name, pins[name].type, comment="From the handshake.") for name in _ASKED]
        told = [
            Variable(
                name, pins[name].type, "TRUE" if name == "ChangeoverPermitted" else None, pins[name].comment
            )
            for name in _TOLD
        ]
        counts = [
            Variable(variable, "DINT", "-1", f"The pieces in {remark(buffer)}, or -1 if unknown.")
            for buffer, variable in self.mapped.counts.items()
        ]
        material = Variable("MaterialThere", "BOOL", comment="Inputs that have no count here are at hand.")
        return [*asked, *told, material, *counts]

    @property
    def variables(self) -> list[Variable]:
        """Besides FirstScan, which each tool declares in its own way."""
        return [
            Variable("Machine", self.named("Signals")),
            Variable("Tags", TAGS),
            Variable("Handshake", BLOCK),
            Variable("ScanMs", "REAL"),
            Variable("RecipeKnown", "BOOL"),
            Variable("PieceWaiting", "BOOL"),
            Variable("BatchSize", "INT"),
            Variable("Load", "DINT"),
        ]

    def body(self, clock: str, logic: str) -> str:
        """`clock` sets ScanMs. `logic` is the machine's own, or calls it."""
        pins = ["Tags := Tags", *(f"{it} := {it}" for it in _WORKED_OUT)]
        pins += [f"{it} := Machine.{it}" for it in _TOLD]
        paragraphs = [
            [clock],
            ["(* The number is copied first, so that its fields are never older. *)", *self.mapped.copy_in],
            self._recipe_table(),
            ["Handshake(", ",\n".join(f"    {pin}" for pin in pins) + ");"],
            [f"Machine.{it} := Handshake.{it};" for it in _ASKED],
            [logic],
            ["(* The numbers that tell of an answer or an end are copied last. *)", *self.mapped.copy_out],
            ["FirstScan := FALSE;"],
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs)

    def _recipe_table(self) -> list[str]:
        recipes = {self.wiring.recipes[it.name]: it for it in self.machine.operations}
        known = "\n    OR ".join(f"(Machine.AskedRecipe = {number})" for number in recipes)
        lines = [
            "(* The recipe table. *)",
            f"RecipeKnown := {known};",
            "Load := INT_TO_DINT(Machine.LoadSize);",
            "BatchSize := 1;",
            "PieceWaiting := FALSE;",
        ]
        for number, operation in recipes.items():
            lines.append(f"IF Machine.SetUpFor = {number} THEN (* {remark(operation.name)} *)")
            if operation.batch > 1:
                lines.append(f"    BatchSize := {min(operation.batch, LARGEST_NUMBER)};")
            needs = dict.fromkeys(self._is_there(buffer) for buffer in operation.buffers)
            lines += [f"    PieceWaiting := {' AND '.join(needs)};", "END_IF;"]
        return lines

    def _is_there(self, buffer: Buffer) -> str:
        if (count := self.mapped.counts.get(buffer.name)) is None:
            return "Machine.MaterialThere"
        taken, pieces = Fraction(buffer.per_piece).as_integer_ratio()
        needed = "Load" if taken == 1 else f"{taken} * Load"
        return f"(Machine.{count} >= {needed if pieces == 1 else f'({needed} + {pieces - 1}) / {pieces}'})"

    @property
    def logic_block(self) -> Unit:
        """For a tool in which the engineer edits: a block apart, which need not be imported again."""
        comment = f"What {remark(self.machine.name)} does when it is asked. This block is yours."
        pins = {"VAR_IN_OUT": [Variable("Machine", self.named("Signals"))]}
        return Unit(self.named("Logic"), comment, pins, self.own_logic)

    @property
    def own_logic(self) -> str:
        """The marked place, after what belongs in it."""
        recipes = [
            f"{self.wiring.recipes[it.name]} is {remark(it.name)}{_uncounted(it, self.mapped.counts)}"
            for it in self.machine.operations
        ]
        counts = ", ".join(f"Machine.{it}" for it in self.mapped.counts.values())
        steps = [
            "Set Machine.RemoteEnabled from the remote switch, and Machine.DownState to 9 while the\n"
            "      machine is faulted, or else 0.",
            "While Machine.DoChangeover is on, change over to Machine.TargetRecipe. Then set\n"
            "      Machine.SetUpFor to it, and hold Machine.ChangeoverDone on until the request drops.",
            "While Machine.MakePiece is on, make Machine.LoadSize pieces, through your interlocks. Then\n"
            "      hold Machine.PieceDone on until the request drops.",
            *([f"Keep the counts up to date: {counts}."] if counts else []),
        ]
        listed = "\n".join(f"   {number}. {step}" for number, step in enumerate(steps, 1))
        table = "\n".join(f"   Recipe {it}." for it in recipes)
        guide = f"(* The machine's own logic runs once in every scan.\n{listed}\n{table} *)"
        return f"{guide}\n{place('LOGIC', 'Machine.RemoteEnabled := FALSE;')}"


def _uncounted(operation: Operation, counted: Collection[str]) -> str:
    everything = all(buffer.name in counted for buffer in operation.buffers)
    return "" if everything else ", which also needs Machine.MaterialThere"
