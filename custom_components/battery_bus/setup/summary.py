"""Writes the texts of the confirmation form: what detection found, and what will be sent."""

from collections.abc import Callable

from homeassistant.core import HomeAssistant
from homeassistant.helpers.translation import async_get_translations

from ..batterybus.buses.bus import DetectionResult
from ..batterybus.protocols import PROTOCOLS
from ..batterybus.settings import POLL
from ..batterybus.tables.topology import Topology
from ..batterybus.vocabulary import MAIN
from ..const import DOMAIN
from ..runtime.entry_data import Stored


async def async_describe_detection(
    hass: HomeAssistant, detected: DetectionResult, link: Stored, choices: Stored
) -> dict[str, str]:
    """Return the form's placeholders `summary` and `notes`, in Home Assistant's language."""
    translations = await async_get_translations(hass, hass.config.language, "common", [DOMAIN])

    def translate(key: str, **placeholders: object) -> str:
        return translations[f"component.{DOMAIN}.common.{key}"].format(**placeholders)

    kilobits_per_second = (detected.bitrate or 0) // 1000
    notes = [translate(key, rate=kilobits_per_second) for key in _note_keys(detected, link, choices)]
    return {"summary": _summary(detected, translate), "notes": " ".join(notes)}


def _summary(detected: DetectionResult, translate: Callable[..., str]) -> str:
    """Return one line such as "Pylontech LV, 4 modules, 50.0 V, 55 %"."""
    protocol = PROTOCOLS[detected.protocol]
    phrases = [protocol.name]

    device_count = len(detected.batteries)
    if protocol.topology is Topology.SYSTEM:
        device_count -= 1  # one device holds the totals of the whole system, and only its parts are counted
    if device_count > 1:
        phrases.append(translate(f"{protocol.noun}_count", count=device_count))

    # The readings are those of the main device, or of the first device if there is no main one.
    values = detected.batteries.get(MAIN) or next(iter(detected.batteries.values()))
    module_count = values.get("module_count")
    if module_count == 1:
        phrases.append(translate("one_module", count=module_count))
    elif module_count is not None:
        phrases.append(translate("module_count", count=module_count))
    if "voltage" in values:
        phrases.append(f"{values['voltage']:.1f} V")
    if "state_of_charge" in values:
        phrases.append(f"{values['state_of_charge']:.0f} %")
    return ", ".join(phrases)


def _note_keys(detected: DetectionResult, link: Stored, choices: Stored) -> list[str]:
    """Return the translation keys of the notes that apply, in the order in which they are shown.

    In poll mode we would ask each pack for its values, or send a heartbeat as an inverter does. The notes say
    so, or that we will only listen because another device does that already (`other_host`).
    """
    protocol = PROTOCOLS[detected.protocol]
    is_poll_mode = choices.get("mode") == POLL
    would_query_packs = is_poll_mode and protocol.topology is Topology.PACKS
    would_send_heartbeat = is_poll_mode and protocol.is_polled
    applies_by_key = {
        "other_master": would_query_packs and detected.other_host,
        "asks": would_query_packs and not detected.other_host,
        "other_host": would_send_heartbeat and detected.other_host,
        "polls": would_send_heartbeat and not detected.other_host,
        # `silent` says whether a CAN adapter does not even acknowledge frames. On other buses it is None,
        # and neither of these two notes applies.
        "silent": detected.silent,
        "acknowledges": detected.silent is False and not would_send_heartbeat,
        "other_bitrate": detected.bitrate != link.get("bitrate"),
    }
    return [key for key, applies in applies_by_key.items() if applies]
