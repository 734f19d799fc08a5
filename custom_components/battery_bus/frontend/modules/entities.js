/** @import { Hass } from "./types.js" */

const NO_VALUE = ["unknown", "unavailable"];

/**
 * @param {string} device
 * @param {string[]} keys
 * @param {Hass} hass
 */
export function entitiesOf(device, keys, hass) {
  const own = Object.values(hass.entities).filter((entity) => entity.device_id === device);
  return keys
    .flatMap((key) => own.filter((entity) => entity.translation_key === key))
    .map((e) => e.entity_id);
}

/** @param {string[]} entities */
export function anyKnown(entities) {
  return any(entities, { state_not: NO_VALUE });
}

/** @param {string[]} entities */
export function anyLacking(entities) {
  return any(entities, { state: NO_VALUE });
}

/**
 * The conditions under which Home Assistant shows a section, a card or a row.
 * @param {string[]} entities
 * @param {object} test
 */
function any(entities, test) {
  return [
    { condition: "or", conditions: entities.map((entity) => ({ condition: "state", entity, ...test })) },
  ];
}
