/** @file Finds a device's entities, and builds the pieces of dashboard configuration that refer to them. */
/** @import { Hass } from "./types.js" */

const STATES_WITHOUT_VALUE = ["unknown", "unavailable"];

/**
 * Returns the IDs of a device's entities that have the given keys, in the order of the keys.
 * @param {string} deviceId
 * @param {string[]} keys Translation keys, such as "state_of_charge".
 * @param {Hass} hass
 */
export function entitiesOf(deviceId, keys, hass) {
  const deviceEntities = Object.values(hass.entities).filter((entity) => entity.device_id === deviceId);
  return keys
    .flatMap((key) => deviceEntities.filter((entity) => entity.translation_key === key))
    .map((entity) => entity.entity_id);
}

/**
 * Returns a card's row that shows an entity under its own name, without the device's name.
 * @param {string} entityId
 */
export function entityRow(entityId) {
  return { entity: entityId, name: { type: "entity" } };
}

/**
 * Returns conditions that show a section, a card or a row while at least one entity has a value.
 * @param {string[]} entityIds
 */
export function whenAnyKnown(entityIds) {
  return whenAny(entityIds, { state_not: STATES_WITHOUT_VALUE });
}

/**
 * Returns conditions that show a section, a card or a row while at least one entity has no value.
 * @param {string[]} entityIds
 */
export function whenAnyUnknown(entityIds) {
  return whenAny(entityIds, { state: STATES_WITHOUT_VALUE });
}

/**
 * Returns conditions that hold while the state of at least one entity passes a test.
 * @param {string[]} entityIds
 * @param {object} stateTest The `state` or `state_not` field of a dashboard's state condition.
 */
function whenAny(entityIds, stateTest) {
  const conditions = entityIds.map((entity) => ({ condition: "state", entity, ...stateTest }));
  return [{ condition: "or", conditions }];
}
