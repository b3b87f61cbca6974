"""What is written for one tool."""

from dataclasses import dataclass

from cellctl.plc.program import Program


@dataclass(frozen=True)
class Output:
    program: Program
    files: dict[str, str]
    steps: list[str]
    """What is left to do in that tool."""

    @property
    def notes(self) -> str:
        """With the names in full, which the PLC's own files may not be able to hold."""
        machine, wiring, mapped = self.program.machine, self.program.wiring, self.program.mapped
        lines = [f"The PLC's side of {machine.name}", ""]
        lines += [f"Recipe {wiring.recipes[name]} is {name}." for name in machine.by_name]
        lines += [f"Machine.{variable} counts {buffer}." for buffer, variable in mapped.counts.items()]
        steps = [
            *self.steps,
            *(f"Publish the count of {buffer} yourself: {why}." for buffer, why in mapped.left_out.items()),
            "Run `cellctl probe`, and then `cellctl try` for each operation.",
        ]
        return "\n".join([*lines, "", *(f"{number}. {step}" for number, step in enumerate(steps, 1)), ""])
