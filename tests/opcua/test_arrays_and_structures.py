"""Values that have no node of their own."""

import struct

import pytest
from asyncua import ua

from cellctl.links.image import Unknown
from cellctl.links.port import LinkError
from tests.opcua.rig import COMMAND, URI, Plc, command, linked, probe_of_a, remedies_in
from tests.support.waiting import eventually

T = ua.VariantType


async def add(plc, identifier, value, data_type=None):
    node = ua.NodeId(identifier, plc.index)
    return await plc.folder.add_variable(node, str(identifier), value, datatype=data_type)


async def describe(plc, name, form=ua.StructureType.Structure, **fields):
    """Each field is a type, or a type with its rank and whether it is optional."""
    node = ua.NodeId(name, plc.index)
    if node not in plc.server.iserver.aspace:
        await plc.server.nodes.base_structure_type.add_data_type(node, name)
    described = []
    for member, field in fields.items():
        kind, rank, optional = field if isinstance(field, tuple) else (field, -1, False)
        kind = ua.NodeId(kind.value) if isinstance(kind, T) else kind
        described.append(ua.StructureField(Name=member, DataType=kind, ValueRank=rank, IsOptional=optional))
    await plc.server.get_node(node).write_data_type_definition(
        ua.StructureDefinition(StructureType=form, Fields=described)
    )
    return node


def encoded(plc, layout, *values):
    return ua.Variant(ua.ExtensionObject(ua.NodeId("Binary", plc.index), struct.pack("<" + layout, *values)))


def ids(first, second):
    return {"Count1": f"nsu={URI};{first}", "Count2": f"nsu={URI};{second}"}


@pytest.mark.parametrize("identifier", ["Racks", 77])
async def test_counts_are_read_by_index_from_one_array(tmp_path, identifier):
    typed = f"{'s' if identifier == 'Racks' else 'i'}={identifier}"
    async with Plc() as plc:
        racks = await add(plc, identifier, ua.Variant([5, 6, 7, 8], T.Int16))
        async with linked(plc.url, ids=ids(f"{typed}[0]", f"{typed}[3]")) as link:
            assert (link.image.last("Count1"), link.image.last("Count2")) == (5, 8)
            await racks.write_value(ua.Variant([1, 2, 3], T.Int16))
            await link.shows("Count1", 1)
            assert "3 elements, counted from 0" in link.image.last("Count2").reason

        def edit(text):
            return text.replace("s=Count1", f"{typed}[2]").replace("s=Count2", f"{typed}[3]")

        output = await command(*probe_of_a(tmp_path, plc.port, edit), status=1)
    assert "Buffer P.1: 3" in output
    assert "3 elements" in remedies_in(output)["count P.4"]


async def test_a_node_with_exactly_that_id_comes_first_and_a_matrix_takes_two_indexes():
    async with Plc() as plc:
        await add(plc, "Racks", ua.Variant([[1, 2, 3], [4, 5, 6]], T.Int32))
        await add(plc, "Racks[0,0]", 1)
        await add(plc, "Racks[0,1]", 99)
        async with linked(plc.url, ids=ids("s=Racks[0,1]", "s=Racks[1,2]")) as link:
            assert (link.image.last("Count1"), link.image.last("Count2")) == (99, 6)


@pytest.mark.parametrize(("first", "as_children"), [(1, True), (1, False), (2, True), (-1, False)])
async def test_an_array_whose_elements_have_nodes_is_never_also_read_by_position(first, as_children):
    lacking = 2 if first < 0 else first - 1
    async with Plc() as plc:
        array = await add(plc, "Buf", ua.Variant([5, 6, 7], T.Int16))
        for index, pieces in enumerate([5, 6, 7], first):
            parent = array if as_children else plc.folder
            await parent.add_variable(ua.NodeId(f"Buf[{index}]", plc.index), str(index), pieces)
        async with linked(plc.url, ids=ids(f"s=Buf[{lacking}]", "s=Racks")) as link:
            assert f"start at [{first}]" in str(link.image.last("Count1"))
        async with linked(plc.url, ids=ids(f"s=Buf[{first}]", f"s=Buf[{first + 2}]")) as link:
            assert (link.image.last("Count1"), link.image.last("Count2")) == (5, 7)


async def test_the_probe_says_how_an_array_is_counted_and_flags_two_counts_on_one_element(tmp_path):
    async def probe(first, second, status):
        def edit(text):
            return text.replace("s=Count1", first).replace("s=Count2", second)

        return await command(*probe_of_a(tmp_path, plc.port, edit), status=status)

    async with Plc() as plc:
        await add(plc, "Racks", ua.Variant([1, 2, 3], T.Int16))
        array = await add(plc, "Buf", ua.Variant([5, 6], T.Int16))
        await array.add_variable(ua.NodeId("Buf[1]", plc.index), "1", 5)
        output = await probe("s=Buf[1]", "s=Racks[1]", 0)
        assert "NOTE count P.1: Buf is indexed as the server names its elements" in output
        assert "NOTE count P.4: Racks is indexed by position, from [0]" in output
        remedies = remedies_in(await probe("s=Racks[1]", "s=Racks[01]", 1))
        assert "count P.4 is read from here too" in remedies["count P.1"]
        assert "start at [1]" in remedies_in(await probe("s=Buf[0]", "s=Buf[1]", 1))["count P.1"]


async def test_counts_are_read_by_member_through_nesting_arrays_options_and_a_vendors_types():
    async with Plc() as plc:
        word = (await plc.server.get_node(ua.ObjectIds.UInt16).add_data_type(plc.index, "WORD")).nodeid
        rack = await describe(plc, "Rack", Full=T.Boolean, Pieces=word)
        form = ua.StructureType.StructureWithOptionalFields
        store = await describe(
            plc,
            "Store",
            form,
            Label=T.String,
            Spare=(T.Double, -1, True),
            Racks=(rack, 1, False),
            Scrap=T.Int32,
        )
        await add(plc, '"DB"."Store"', encoded(plc, "Ii2si?H?Hi", 0, 2, b"ab", 2, 0, 11, 1, 12, 13), store)
        async with linked(
            plc.url, ids=ids('s="DB"."Store"."Racks"[1]."Pieces"', 's="DB"."Store".Scrap')
        ) as link:
            assert (link.image.last("Count1"), link.image.last("Count2")) == (12, 13)
        async with linked(plc.url, ids=ids('s="DB"."Store".Spare', 's="DB"."Store".Scarp')) as link:
            assert link.image.last("Count1") == Unknown("its value is null")
            assert "no member Scarp, only Label, Spare, Racks, Scrap" in link.image.last("Count2").reason


async def test_a_download_that_swaps_two_members_is_followed_and_a_short_structure_is_unknown():
    async with Plc() as plc:
        kind = await describe(plc, "Pair", Bracket=T.Int32, Hinge=T.Int32)
        racks = await add(plc, 77, encoded(plc, "ii", 1, 2), kind)
        async with linked(plc.url, ids=ids("i=77.Bracket", "i=77.Hinge")) as link:
            await describe(plc, "Pair", Hinge=T.Int32, Bracket=T.Int32)
            await racks.write_value(encoded(plc, "ii", 20, 10))
            await link.shows("Count1", 10)
            assert 20 not in [seen["Count1"] for seen in link.seen]
            await racks.write_value(encoded(plc, "ih", 20, 10))
            await eventually(lambda: isinstance(link.image.last("Count2"), Unknown))


@pytest.mark.parametrize(("typed", "said"), [("Orders", "an array"), ("Orders[1]", "part of an array")])
async def test_a_command_tag_in_an_array_is_named_by_the_probe_and_never_written(tmp_path, typed, said):
    async with Plc() as plc:
        await (await add(plc, "Orders", ua.Variant([0, 0], T.Int32))).set_writable()
        plc.requests.clear()
        tags = f'[machines.A.tags]\nCmdQuota = "nsu={URI};s={typed}"\n'
        output = await command(*probe_of_a(tmp_path, plc.port, lambda text: text + tags), status=1)
        assert f"it is {said}" in remedies_in(output)["CmdQuota"]
        async with linked(plc.url, ids={"CmdQuota": f"nsu={URI};s={typed}"}) as link:
            with pytest.raises(LinkError, match=f"CmdQuota: it is {said}"):
                await link.port.write_command(COMMAND)
        assert plc.requests == []


async def test_the_probe_names_a_tag_too_small_for_this_machines_numbers_or_read_only_for_all(tmp_path):
    async with Plc(types=dict.fromkeys(("CmdCode", "CmdRecipe", "CmdQuota"), T.Byte)) as plc:
        plc.attribute("CmdBeat", ua.AttributeIds.AccessLevel).value = ua.DataValue(1)
        probe = probe_of_a(tmp_path, plc.port, lambda text: text.replace('"P.4" = 2', '"P.4" = 300'))
        remedies = remedies_in(await command(*probe, status=1))
    assert remedies.keys() == {"CmdRecipe", "CmdQuota", "CmdBeat"}
    assert "up to 300" in remedies["CmdRecipe"]
