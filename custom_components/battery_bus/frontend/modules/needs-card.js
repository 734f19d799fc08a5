/** @file The card that says why some health values are still unknown. */
/** @import { Hass } from "./types.js" */
import { element } from "./dom.js";
import { translatorFor } from "./texts.js";

/** This value of the attribute `missing` is a good result, and not something that the owner waits for. */
const NO_WEAK_CELL = "a_cell_that_stands_out";
const STYLE = `
  ha-card { padding: 16px; display: grid; gap: 12px; }
  .caption { color: var(--secondary-text-color); font-size: 0.85rem; }
`;

/**
 * Shows the attribute `missing` of health sensors in full, as an entity row would cut the text short.
 * Only the ready-made dashboard uses this card.
 */
export class NeedsCard extends HTMLElement {
  #card = element("ha-card");
  /** @type {string[]} */
  #entityIds = [];

  constructor() {
    super();
    this.attachShadow({ mode: "open" }).append(element("style", STYLE), this.#card);
  }

  /** @param {{entities: string[]}} config */
  setConfig(config) {
    this.#entityIds = config.entities;
  }

  /**
   * Home Assistant sets this whenever any state changes. The card is redrawn only if its text differs.
   * @param {Hass} hass
   */
  set hass(hass) {
    const rows = this.#rows(hass);
    const text = rows.map((row) => row.textContent).join("");
    if (text !== this.#card.textContent) this.#card.replaceChildren(...rows);
  }

  /**
   * Returns the card's rows. Good results, such as "No cell fills before the others", come first. Then comes
   * each kind of data that is still needed, with the names of the sensors that wait for it.
   * @param {Hass} hass
   */
  #rows(hass) {
    const translate = translatorFor(hass.language);
    const rows = [];
    /** @type {Map<string, string[]>} */
    const namesByNeed = new Map();
    for (const entityId of this.#entityIds) {
      const missing = hass.states[entityId]?.attributes.missing;
      const key = hass.entities[entityId]?.translation_key;
      if (missing === NO_WEAK_CELL) {
        rows.push(element("div", translate(`no_${key}`)));
      } else if (missing) {
        const sensorTexts = `component.battery_bus.entity.sensor.${key}`;
        const need = hass.localize(`${sensorTexts}.state_attributes.missing.state.${missing}`);
        const names = namesByNeed.get(need) ?? [];
        names.push(hass.localize(`${sensorTexts}.name`));
        namesByNeed.set(need, names);
      }
    }
    if (namesByNeed.size) rows.push(element("strong", translate("still_needed")));
    for (const [need, names] of namesByNeed) {
      rows.push(element("div", need, element(".caption", names.join(", "))));
    }
    // The sensors of a silent battery are unavailable, and so have no attributes.
    if (!rows.length) rows.push(element(".caption", translate("silent")));
    return rows;
  }
}
