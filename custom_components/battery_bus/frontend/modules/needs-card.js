/** @import { Hass } from "./types.js" */
import { element } from "./dom.js";
import { textsFor } from "./texts.js";

const NO_WEAK_CELL = "a_cell_that_stands_out"; // a result, which nobody waits for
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
    const say = textsFor(hass.language);
    /** @type {Map<string, string[]>} */
    const namesByNeed = new Map();
    const results = [];
    for (const entity of this.#entities) {
      const [missing, key] = [
        hass.states[entity]?.attributes.missing,
        hass.entities[entity]?.translation_key,
      ];
      if (missing === NO_WEAK_CELL) results.push(element("", say(`no_${key}`)));
      else if (missing) {
        const texts = `component.battery_bus.entity.sensor.${key}`;
        const need = hass.localize(`${texts}.state_attributes.missing.state.${missing}`);
        namesByNeed.set(need, [...(namesByNeed.get(need) ?? []), hass.localize(`${texts}.name`)]);
      }
    }
    const needs = [...namesByNeed].map(([need, names]) =>
      element("", need, element(".caption", names.join(", "))),
    );
    const parts = needs.length ? [...results, element("strong", say("still_needed")), ...needs] : results;
    if (!parts.length) parts.push(element(".caption", say("silent")));
    if (parts.map((part) => part.textContent).join("") !== this.#card.textContent) {
      this.#card.replaceChildren(...parts);
    }
  }
}
