"""One run of Home Assistant on a folder, from its start to its stop, with whichever release is imported.

As a program it takes the arguments of `run` as JSON, and prints the report. It must then use only what
the tests of the earlier release offer, because `tests` and `custom_components` are that release's.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

import custom_components.battery_bus
from tests.clock import START, simulated_time
from tests.gateway import Gateway
from tests.integration.house import House


class Complaints(logging.Handler):
    """Collects every error, and the warnings of the integration."""

    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        if record.levelno >= logging.ERROR or "battery_bus" in record.name:
            self.messages.append(record.getMessage())


def reopen(folder, gateway, clock):
    """A house with the automations that it had, and its entry pointed at this run's gateway."""
    configuration = (folder / "configuration.yaml").read_text()
    house = House(folder, gateway, clock)
    (folder / "configuration.yaml").write_text(configuration)
    entries = json.loads((path := folder / ".storage" / "core.config_entries").read_text())
    entries["data"]["entries"][0]["data"]["port"] = gateway.port
    path.write_text(json.dumps(entries))
    return house


async def install(house):
    await house.add()
    await house.on_every_event()
    await house.on_alarm()
    await house.on_forced_charge()
    (house.folder / "blueprints/automation/battery_bus/not_full.yaml").unlink()


async def run(clock, folder, begin, traffic):
    """`traffic` has pairs of a round of frames and its seconds. `begin` is the simulated time of the start."""
    clock.now = START + begin
    folder, gateway, complaints = Path(folder), Gateway(), Complaints()
    logging.getLogger().addHandler(complaints)
    gateway.frames = traffic[0][0]
    await gateway.start()
    is_new = not (folder / ".storage").exists()
    house = House(folder, gateway, clock) if is_new else reopen(folder, gateway, clock)
    await house.start()
    if is_new:
        await install(house)
    first, totals = house.states(), house.watch("energy_discharged")
    for gateway.frames, seconds in traffic:
        await asyncio.sleep(seconds)
    report = {
        "code": custom_components.battery_bus.__file__,
        "entities": {key: [e.entity_id, e.unique_id, e.id] for key, e in house.entities().items()},
        "first": first,
        "last": house.states(),
        "totals": [first["energy_discharged"], *(float(state.state) for state in totals)],
        "issues": list(house.issues()),
        "told": house.told if hasattr(house, "told") else house.messages,  # 1.1.0 has the first name
        "complaints": complaints.messages,
    }
    await house.stop()
    await gateway.stop()
    logging.getLogger().removeHandler(complaints)
    return report


async def main():
    with simulated_time(asyncio.get_running_loop()) as clock:
        print(json.dumps(await run(clock, *json.loads(sys.argv[1]))))


if __name__ == "__main__":
    asyncio.run(main())
