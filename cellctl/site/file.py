"""The site file: how a cell is wired."""

from dataclasses import dataclass
from pathlib import Path

from cellctl.cell.document import parse_document, problems_in
from cellctl.cell.model import Cell, Machine
from cellctl.cell.text import read_text
from cellctl.errors import KeyProblem, suggestion
from cellctl.links.kinds import KINDS
from cellctl.links.tags import ALL_TAGS, PLC_HEARTBEAT_TAG
from cellctl.site.clashes import check_clashes
from cellctl.site.counts import Count, count_address
from cellctl.site.schema import SITE_FORMAT, MachineSite, SiteFile


@dataclass(frozen=True)
class Site:
    file: SiteFile
    source: str
    folder: Path
    """Relative paths in the file start here."""
    text: str = ""

    def machine(self, machine: Machine) -> MachineSite:
        """The machine's wiring, checked against what the cell file gives it to do."""
        with problems_in(self.source):
            return _checked(self.file, machine)

    def count(self, machine: str, buffer: str) -> Count:
        """One of any machine's counts, checked."""
        with problems_in(self.source):
            return _checked_count(self.file, machine, buffer)

    def stock_count(self, part: str) -> Count:
        count, where = self.file.stock[part], ("stock", part)
        with problems_in(self.source):
            if count.source is None:
                raise KeyProblem((*where, "source"), "missing. Name the entry of [sources] that counts it.")
            _check_place(self.file, MachineSite(), count, where, count.bits)
        return count

    def check_stock(self, cell: Cell) -> None:
        """A count that nothing would read is a mistake."""
        made = [name for name, part in cell.parts.items() if part.steps]
        with problems_in(self.source):
            for name in self.file.stock:
                if not cell.for_orders:
                    remedy = "Write orders = true there, or remove [stock]."
                    raise KeyProblem(("stock",), f"{cell.source} follows rates, and not stock. {remedy}")
                if name not in made:
                    remedy = suggestion(name, made)
                    raise KeyProblem(("stock", name), f"{cell.source} has no route for this part. {remedy}")
        for name in self.file.stock:
            self.stock_count(name)

    def check(self, cell: Cell) -> None:
        """Check every machine that has work, and that the site has none that the cell lacks."""
        with problems_in(self.source):
            for name in self.file.machines:
                if name not in cell.machines:
                    remedy = suggestion(name, cell.machines)
                    raise KeyProblem(("machines", name), f"{cell.source} has no such machine. {remedy}")
        for machine in cell.working_machines:
            self.machine(machine)
        self.check_stock(cell)


def load_site(path: Path) -> Site:
    return parse_site(read_text(path), str(path), path.parent)


def parse_site(text: str, source: str = "site.toml", folder: Path = Path()) -> Site:
    return Site(parse_document(text, source, SiteFile, SITE_FORMAT), source, folder, text)


def _checked(file: SiteFile, machine: Machine) -> MachineSite:
    """Recipes and counts that the cell does not use are allowed, so that wiring can precede a new part."""
    key = ("machines", machine.name)
    wiring = file.machines.get(machine.name)
    if wiring is None:
        raise KeyProblem(key, "missing. `cellctl site --update` adds a table to start from.")
    if wiring.mode == "automatic":
        if wiring.plc is None:
            raise KeyProblem((*key, "plc"), 'missing. Add the PLC\'s link and url, or set mode = "operator".')
        for operation in machine.by_name:
            if operation not in wiring.recipes:
                remedy = "Give it the PLC's recipe number, or let `cellctl site --update` add or rename it."
                raise KeyProblem((*key, "recipes", operation), f"missing. {remedy}")
    owners: dict[int, str] = {}
    for operation, recipe in wiring.recipes.items():
        if owners.setdefault(recipe, operation) != operation:
            message = f"recipe {recipe} is also that of {owners[recipe]}. Give each operation its own."
            raise KeyProblem((*key, "recipes", operation), message)
    for tag in wiring.tags:
        if tag not in ALL_TAGS:
            raise KeyProblem((*key, "tags", tag), f"not a handshake tag. {suggestion(tag, ALL_TAGS)}")
    for buffer in machine.buffers:
        if buffer.name in wiring.counts or not buffer.is_store:
            _checked_count(file, machine.name, buffer.name)
    if wiring.scrap is not None:
        where = (*key, "scrap")
        _check_place(file, wiring, wiring.scrap.count, where, wiring.scrap.bits)
        address = count_address(wiring.scrap.source, wiring.scrap.count)
        for name, count in wiring.counts.items():
            if count_address(count.source, count) == address:
                raise KeyProblem(where, f"this is also the count of {name}. Give each its own tag.")
    if wiring.plc is not None:
        used = ALL_TAGS if wiring.mode == "automatic" else [PLC_HEARTBEAT_TAG]
        KINDS[wiring.plc.link].check_plc(wiring.plc, used, wiring.tags, key)
    check_clashes(file, machine.name)
    return wiring


def _checked_count(file: SiteFile, machine: str, buffer: str) -> Count:
    wiring, where = file.machines.get(machine), ("machines", machine, "counts", buffer)
    if wiring is None or (count := wiring.counts.get(buffer)) is None:
        raise KeyProblem(where, "missing. Give the tag that counts this buffer.")
    _check_place(file, wiring, count, where, count.bits)
    return count


def _check_place(
    file: SiteFile, wiring: MachineSite, count: Count, where: tuple[str, ...], bits: int | None
) -> None:
    if count.source is not None and count.source not in file.sources:
        remedy = suggestion(count.source, file.sources)
        raise KeyProblem((*where, "source"), f'there is no source "{count.source}". {remedy}')
    connection = wiring.plc if count.source is None else file.sources[count.source].connection
    if connection is None:
        raise KeyProblem(where, "the machine has no PLC to read this from. Name a source.")
    count.check(connection, where)
    check_address = KINDS[connection.link].check_address
    for name, place in count.places.items():
        check_address(connection, place.tag, (*where, name) if name else where, bits)
    if count.source is not None and (heartbeat := file.sources[count.source].heartbeat) is not None:
        check_address(connection, heartbeat, ("sources", count.source, "heartbeat"), None)
