/** @import { Hass } from "./types.js" */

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
  const own = Object.values(hass.entities).filter((entity) => entity.device_id === device);
  const ids = (/** @type {string[]} */ keys) =>
    keys.flatMap((key) => own.filter((entity) => entity.translation_key === key)).map((e) => e.entity_id);
  const entities = ids(KEYS);
  if (!entities.length) return [];
  const earned = (/** @type {string} */ entity) => ({
    condition: "state",
    entity,
    state_not: ["unknown", "unavailable"],
  });
  const wanting = (/** @type {string} */ entity) => ({ condition: "state", entity, state: "unknown" });
  return [
    { type: "heading", heading },
    {
      type: "entities",
      entities: entities.map((entity) => ({
        type: "conditional",
        conditions: [earned(entity)],
        row: { entity, name: OWN_NAME },
      })),
      visibility: [{ condition: "or", conditions: entities.map(earned) }],
    },
    ...ids(TRENDS).map((entity) => ({
      type: "statistics-graph",
      entities: [{ entity, name: OWN_NAME }],
      period: "day",
      days_to_show: 365,
      stat_types: ["mean"],
      visibility: [earned(entity)],
    })),
    {
      type: "custom:battery-bus-needs-card",
      entities,
      visibility: [{ condition: "or", conditions: entities.map(wanting) }],
    },
  ];
}
