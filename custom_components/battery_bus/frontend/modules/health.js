/** @import { Hass } from "./types.js" */
import { textsFor } from "./texts.js";

const TRENDS = ["measured_capacity", "internal_resistance", "cell_voltage_spread_at_full", "efficiency"];
const KEYS = ["equivalent_cycles", "last_full", ...TRENDS, "cell_fills_first", "cell_empties_first"];
const OWN_NAME = { type: "entity" };

/**
 * A device's measured health: the figures that it has earned, their trends, and what the others still need.
 * @param {string} device
 * @param {string} heading
 * @param {Hass} hass
 */
export function healthCards(device, heading, hass) {
  const say = textsFor(hass.language);
  const own = Object.values(hass.entities).filter((entity) => entity.device_id === device);
  const ids = (/** @type {string[]} */ keys) =>
    keys.flatMap((key) => own.filter((entity) => entity.translation_key === key)).map((e) => e.entity_id);
  const entities = ids(KEYS);
  if (!entities.length) return [];
  const is = (/** @type {string} */ entity, /** @type {object} */ state) => [
    { condition: "state", entity, ...state },
  ];
  const earned = (/** @type {string} */ entity) => is(entity, { state_not: ["unknown", "unavailable"] });
  const wanting = (/** @type {string} */ entity) => is(entity, { state: "unknown" });
  const list = (
    /** @type {typeof earned} */ when,
    /** @type {object} */ row,
    /** @type {object} */ card,
  ) => ({
    type: "entities",
    ...card,
    visibility: [{ condition: "or", conditions: entities.flatMap(when) }],
    entities: entities.map((entity) => ({
      type: "conditional",
      conditions: when(entity),
      row: { entity, name: OWN_NAME, ...row },
    })),
  });
  return [
    { type: "heading", heading },
    list(earned, {}, {}),
    ...ids(TRENDS).map((entity) => ({
      type: "statistics-graph",
      entities: [{ entity, name: OWN_NAME }],
      period: "day",
      days_to_show: 365,
      stat_types: ["mean"],
      hide_legend: false,
      visibility: earned(entity),
    })),
    list(wanting, { type: "attribute", attribute: "missing" }, { title: say("still_needed") }),
  ];
}
