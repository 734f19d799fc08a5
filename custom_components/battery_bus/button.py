"""The button platform: a button for every documented command, once commands are switched on."""

from homeassistant.components.button import ButtonEntity
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback

from .batterybus import BatteryBusError
from .batterybus.vocabulary import COMMANDS, HARMLESS_COMMANDS
from .const import DOMAIN
from .coordinator import BatteryBusCoordinator, BatteryBusEntry
from .entity import BatteryBusEntity, async_add_as_seen

PARALLEL_UPDATES = 1


async def async_setup_entry(
    hass: HomeAssistant, entry: BatteryBusEntry, async_add_entities: AddConfigEntryEntitiesCallback
) -> None:
    """Add the buttons of an entry as its batteries offer their commands."""
    await async_add_as_seen(entry, async_add_entities, CommandButton, lambda key: key in COMMANDS)


class CommandButton(BatteryBusEntity, ButtonEntity):
    """A button that sends one command. It is disabled by default unless the command is harmless."""

    def __init__(self, coordinator: BatteryBusCoordinator, address: str, key: str) -> None:
        super().__init__(coordinator, address, key)
        self._attr_entity_registry_enabled_default = key in HARMLESS_COMMANDS

    @property
    def available(self) -> bool:
        """Whether the battery can be reached and accepts this command."""
        return self.key in self.reachability.commands

    async def async_press(self) -> None:
        """Send the command once. A refusal or a missing reply is raised as an error that the owner sees."""
        try:
            await self.coordinator.monitor.command(self.address, self.key)
        except BatteryBusError as error:
            raise HomeAssistantError(
                translation_domain=DOMAIN, translation_key=error.code, translation_placeholders=error.details
            ) from error
