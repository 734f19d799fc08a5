"""Runs Home Assistant once on a folder, from start to stop, with whichever release is imported.

As a program, this module takes the arguments of `run` as JSON and prints the report. `tests` and
`custom_components` are then those of release 1.1.0, so it may use only the test helpers of that release.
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


class ProblemLog(logging.Handler):
    """Collects every error, and the warnings of the integration."""

    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        if record.levelno >= logging.ERROR or "battery_bus" in record.name:
            self.messages.append(record.getMessage())


def reopen(folder, gateway, clock):
    """Return a house on an existing folder. It keeps its automations, and its entry uses this run's gateway."""
    configuration = (folder / "configuration.yaml").read_text()
    house = House(folder, gateway, clock)
    (folder / "configuration.yaml").write_text(configuration)  # a new House has emptied it
    path = folder / ".storage" / "core.config_entries"
    entries = json.loads(path.read_text())
    entries["data"]["entries"][0]["data"]["port"] = gateway.port
    path.write_text(json.dumps(entries))
    return house


async def install(house):
    """Add a battery and three automations, and delete one blueprint."""
    await house.add()
    await house.on_every_event()
    await house.on_alarm()
    await house.on_forced_charge()
    (house.folder / "blueprints/automation/battery_bus/not_full.yaml").unlink()


async def run(clock, folder, begin, traffic):
    """Start Home Assistant, play the traffic, stop it, and return a report of what it showed and did.

    `begin` is the simulated time of the start. `traffic` lists pairs: a round of frames, and the seconds for
    which it is repeated. In an empty folder, the battery and its automations are installed first.
    """
    clock.now = START + begin
    folder = Path(folder)
    gateway = Gateway()
    problems = ProblemLog()
    logging.getLogger().addHandler(problems)
    first_frames, _ = traffic[0]
    gateway.frames = first_frames
    await gateway.start()
    is_new = not (folder / ".storage").exists()
    house = House(folder, gateway, clock) if is_new else reopen(folder, gateway, clock)
    await house.start()
    if is_new:
        await install(house)
    first = house.states()
    totals = house.watch("energy_discharged")
    for frames, seconds in traffic:
        gateway.frames = frames
        await asyncio.sleep(seconds)
    report = {
        "code": custom_components.battery_bus.__file__,
        "entities": {
            key: [entity.entity_id, entity.unique_id, entity.id] for key, entity in house.entities().items()
        },
        "first": first,
        "last": house.states(),
        "totals": [first["energy_discharged"], *(float(state.state) for state in totals)],
        "issues": list(house.issues()),
        "messages": house.told if hasattr(house, "told") else house.messages,  # 1.1.0 calls them `told`
        "logged_problems": problems.messages,
    }
    await house.stop()
    await gateway.stop()
    logging.getLogger().removeHandler(problems)
    return report


async def main():
    """Run with the arguments on the command line, and print the report as JSON."""
    with simulated_time(asyncio.get_running_loop()) as clock:
        arguments = json.loads(sys.argv[1])
        report = await run(clock, *arguments)
        print(json.dumps(report))


if __name__ == "__main__":
    asyncio.run(main())
