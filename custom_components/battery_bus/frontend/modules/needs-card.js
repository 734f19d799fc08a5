/** @import { Hass } from "./types.js" */
import { element } from "./dom.js";
import { textsFor } from "./texts.js";

const STYLE = `
  ha-card { padding: 16px; display: grid; gap: 12px; }
  .caption { color: var(--secondary-text-color); font-size: 0.85rem; }
`;

/** For the dashboard alone: what the unknown figures of health still need. Entity rows would cut that short. */
export class NeedsCard extends HTMLElement {
  #card = element("ha-card");
  /** @type {string[]} */
  #entities = [];

  constructor() {
    super();
    this.attachShadow({ mode: "open" }).append(element("style", STYLE), this.#card);
  }

  /** @param {{entities: string[]}} config */
  setConfig(config) {
    this.#entities = config.entities;
  }

  /** @param {Hass} hass */
  set hass(hass) {
    /** @type {Map<string, string[]>} */
    const namesByNeed = new Map();
    for (const entity of this.#entities) {
      const missing = hass.states[entity]?.attributes.missing;
      if (!missing) continue;
      const texts = `component.battery_bus.entity.sensor.${hass.entities[entity]?.translation_key}`;
      const need = hass.localize(`${texts}.state_attributes.missing.state.${missing}`);
      namesByNeed.set(need, [...(namesByNeed.get(need) ?? []), hass.localize(`${texts}.name`)]);
    }
    const rows = [...namesByNeed].map(([need, names]) =>
      element("", need, element(".caption", names.join(", "))),
    );
    const parts = [element("strong", textsFor(hass.language)("still_needed")), ...rows];
    if (parts.map((part) => part.textContent).join("") !== this.#card.textContent) {
      this.#card.replaceChildren(...parts);
    }
  }
}
