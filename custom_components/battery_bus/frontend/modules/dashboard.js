/** @import { Hass } from "./types.js" */
import { healthCards } from "./health.js";
import { textsFor } from "./texts.js";

const OWN_NAME = { type: "entity" };

/** The dashboard strategy: a page for each battery, made of what it has. */
export class Dashboard extends HTMLElement {
  static noEditor = true;

  static getCreateSuggestions() {
    return { title: "Battery Bus", icon: "mdi:home-battery" };
  }

  /**
   * @param {object} _config
   * @param {Hass} hass
   */
  static async generate(_config, hass) {
    /** @type {{id: string, name: string, parts: {id: string, name: string}[]}[]} */
    const batteries = await hass.callWS({ type: "battery_bus/batteries" });
    const views = batteries.map((battery) => ({
      title: battery.name,
      path: battery.id,
      type: "sections",
      max_columns: 3,
      sections: sections(battery.id, hass),
    }));
    const say = textsFor(hass.language);
    const ofParts = batteries
      .flatMap((battery) => battery.parts)
      .map((part) => ({ type: "grid", cards: healthCards(part.id, part.name, hass) }))
      .filter((section) => section.cards.length);
    if (ofParts.length) {
      views.push({
        title: say("health"),
        path: "health",
        type: "sections",
        max_columns: 3,
        sections: ofParts,
      });
    }
    return {
      views: views.length ? views : [{ title: "Battery Bus", cards: [{ type: "custom:battery-bus-card" }] }],
    };
  }
}

/**
 * @param {string} device
 * @param {Hass} hass
 */
function sections(device, hass) {
  const say = textsFor(hass.language);
  const own = Object.values(hass.entities).filter((entity) => entity.device_id === device);
  const rows = (/** @type {string[]} */ ...keys) =>
    keys
      .flatMap((key) => own.filter((entity) => entity.translation_key === key))
      .map((entity) => ({ entity: entity.entity_id, name: OWN_NAME }));
  const card = (/** @type {object} */ options, /** @type {object[]} */ entities) =>
    entities.length ? [{ ...options, entities }] : [];
  const history = [
    ...card(
      { type: "history-graph", title: say("last_day"), hours_to_show: 24 },
      rows("state_of_charge", "output_power"),
    ),
    ...card({ type: "entities" }, rows("energy_charged", "energy_discharged")),
  ];
  return [
    [{ type: "custom:battery-bus-card", device }],
    [{ type: "custom:battery-bus-cells-card", device }],
    history,
    healthCards(device, say("health"), hass),
  ]
    .filter((cards) => cards.length)
    .map((cards) => ({ type: "grid", cards }));
}
