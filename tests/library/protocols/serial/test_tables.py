"""Each serial protocol's table agrees with its own allow-list, framing and list of keys."""

import pytest

from custom_components.battery_bus.batterybus.framing import JK, MODBUS_RTU, framing_of_request
from custom_components.battery_bus.batterybus.framing.base import Exchange, Message
from custom_components.battery_bus.batterybus.framing.splitter import Splitter
from custom_components.battery_bus.batterybus.protocols import SERIAL_PROTOCOLS
from custom_components.battery_bus.batterybus.simulator.packs import Packs
from custom_components.battery_bus.batterybus.vocabulary import MAIN, split_number

from .wire import exchanges_in, reader_of

pytestmark = pytest.mark.parametrize("protocol", SERIAL_PROTOCOLS.values(), ids=list(SERIAL_PROTOCOLS))

# The packs that may answer a main request: one, several, a full bank, or a stack that counts as one system.
ANSWERING_PACKS = (["1"], ["1", "2", "3"], [str(pack) for pack in range(1, 17)], [MAIN])


def main_requests(protocol):
    """Return every request that can find packs: the probes, their neighbours and the requests for all."""
    probes = [*protocol.probes, *protocol.last_probes, *protocol.rare_probes]
    neighbours = [neighbour for probe in probes for neighbour in protocol.neighbours(probe)]
    return list(dict.fromkeys([*probes, *neighbours, *protocol.requests_for_all.values()]))


def planned_requests(protocol, main_request, addresses):
    """Return the requests that follow once the packs at these addresses have answered a main request."""
    plan = protocol.plan(main_request, addresses)
    return [*plan.each_round, *plan.rarely]


def all_requests(protocol):
    """Return every request that detection or polling can send in a protocol."""
    requests = set(main_requests(protocol))
    for main_request in main_requests(protocol):
        for addresses in ANSWERING_PACKS:
            requests.update(planned_requests(protocol, main_request, addresses))
    return sorted(requests)


def simulated_exchanges(packs, requests):
    """Return the exchanges that a listener finds when these requests are sent to simulated packs."""
    exchanges = []
    for request in requests:
        reply = packs.answer(request)
        sent = b"" if packs.protocol.framing.echoes_requests else request  # an echo is part of the reply
        exchanges += exchanges_in(sent, reply)
    return exchanges


def listed_form(key):
    """Return a key as protocols list it. The first key of a numbered family stands for the whole family."""
    family, number = split_number(key)
    return f"{family}_1" if number else key


def test_every_request_is_on_the_allow_list(protocol):
    requests = all_requests(protocol)
    assert requests
    assert [request for request in requests if not protocol.allows(request)] == []


def test_every_request_belongs_to_the_protocols_framing(protocol):
    # Only JK's replies have a framing of their own. Its requests are Modbus writes.
    framing = MODBUS_RTU if protocol.framing is JK else protocol.framing
    for request in all_requests(protocol):
        assert framing_of_request(request) is framing, request
        if framing.has_checksum:
            assert list(Splitter().feed(request)) == [Message(request, is_reply=False)]
        else:  # a console's command is found by its echo
            stream = framing.exchange_on_wire(Exchange(request, b"@"))
            assert [exchange.request for exchange in exchanges_in(stream)] == [request]


@pytest.mark.parametrize("switched", [(), ("alarm", "weak_cell")], ids=["well", "troubled"])
def test_simulated_packs_give_only_the_keys_that_the_protocol_lists(protocol, switched):
    packs = Packs(protocol)
    packs.battery_model.switched.update(switched)
    packs.battery_model.advance(1)
    exchanges = simulated_exchanges(packs, all_requests(protocol))
    known = reader_of(exchanges, protocol.id).batteries.known_values()
    assert len(known) == packs.count

    decoded_keys = set()
    for exchange in exchanges:
        readings = protocol.read(exchange, lambda address: known.get(address, {}))
        assert readings is not None, exchange
        for reading in readings:
            decoded_keys.update(reading.values)
    assert {"voltage", "current", "cell_voltage_1"} <= decoded_keys
    unlisted_keys = {key for key in decoded_keys - protocol.keys if listed_form(key) not in protocol.keys}
    assert unlisted_keys == set()
