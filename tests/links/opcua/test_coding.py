"""Our coding against asyncua's own."""

import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary
from hypothesis import given
from hypothesis import strategies as st

from plc_emulators.opcua.space import standard_server
from tests.links.rig import in_loop, link_config
from twin.core.errors import LinkError
from twin.links.opcua.coding import pack_value, value_at
from twin.links.opcua.session import OpcUaSession, read_value_id

HELD = {
    "Boolean": st.booleans(),
    "SByte": st.integers(-128, 127),
    "Byte": st.integers(0, 255),
    **{f"Int{bits}": st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{f"UInt{bits}": st.integers(0, 2**bits - 1) for bits in (16, 32, 64)},
    "Float": st.floats(width=32, allow_nan=False),
    "Double": st.floats(allow_nan=False),
    "String": st.none() | st.binary().map(lambda data: data.decode(errors="surrogateescape")),
    "ByteString": st.binary(),
}
VARIANTS = st.one_of(
    st.builds(ua.Variant, held | st.lists(held, max_size=2), st.just(ua.VariantType[name]))
    for name, held in HELD.items()
)
TIMES = st.none() | st.datetimes(datetime(2000, 1, 1), datetime(2100, 1, 1), timezones=st.just(UTC))
VALUES = st.builds(
    ua.DataValue,
    VARIANTS | st.none(),
    st.sampled_from([None, ua.StatusCode(), ua.StatusCode(ua.StatusCodes.BadNoCommunication)]),
    TIMES,
    TIMES,
    st.sampled_from([None, None, None, 7]),
)


@given(VALUES)
def test_a_value_is_written_and_read_as_asyncua_does(value):
    data = struct_to_binary(value)
    assert pack_value(value) == data
    assert value_at(b"xy" + data + b"z", 2) == (struct_from_binary(ua.DataValue, Buffer(data)), 2 + len(data))


@given(VALUES)
def test_a_value_that_is_cut_short_is_never_read(value):
    data = struct_to_binary(value)
    for size in range(len(data)):
        with pytest.raises(Exception):  # noqa: B017 (any will do: it costs the response)
            value_at(data[:size], 0)


@in_loop
async def test_responses_with_diagnostics_are_understood_and_a_bad_result_is_named(monkeypatch):
    result, send = ua.StatusCode(), UaProcessor.send_response

    def wordy(processor, handle, sequence, response, *rest):
        response.ResponseHeader.StringTable, response.ResponseHeader.ServiceResult = ["a remark"], result
        send(processor, handle, sequence, response, *rest)

    monkeypatch.setattr(UaProcessor, "send_response", wordy)
    config, server, published = link_config("opc.tcp"), await standard_server(), asyncio.Queue()
    server.set_endpoint(config.url)
    variable = await server.nodes.objects.add_variable("ns=1;s=lane", "1:lane", 3)
    await variable.set_writable()
    session, node = OpcUaSession(config), variable.nodeid
    async with server:
        await session.open()
        write = ua.WriteValue(node, ua.AttributeIds.Value, None, ua.DataValue(4))
        assert await session.services.write(ua.WriteParameters([write])) == [ua.StatusCode()]
        assert [each.Value.Value for each in await session.read([node])] == [4]

        made = await session.services.create_subscription(
            ua.CreateSubscriptionParameters(10), published.put_nowait
        )
        item = ua.MonitoredItemCreateRequest(read_value_id(node), ua.MonitoringMode.Reporting)
        await session.services.create_monitored_items(
            ua.CreateMonitoredItemsParameters(made.SubscriptionId, ItemsToCreate=[item])
        )
        while not (
            notices := (await asyncio.wait_for(published.get(), 60)).NotificationMessage.NotificationData
        ):
            pass
        assert notices[0].MonitoredItems[0].Value.Value.Value == 4

        result = ua.StatusCode(ua.StatusCodes.BadOutOfMemory)
        with pytest.raises(LinkError, match="the server answered BadOutOfMemory"):
            await session.read([node])
        await session.close()
