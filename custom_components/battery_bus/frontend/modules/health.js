/** @file Builds the dashboard's cards and graphs of measured health. */
/** @import { Hass, NamedDevice } from "./types.js" */
import { entitiesOf, entityRow, whenAnyKnown, whenAnyUnknown } from "./entities.js";

/**
 * The health values that get a graph, each with the value at which its y-axis starts.
 * An axis that is fitted to the data would make noise look like ageing.
 */
const AXIS_START_BY_KEY = {
  measured_capacity: 0,
  internal_resistance: 0,
  cell_voltage_spread_at_full: 0,
  efficiency: 80,
};
/** Every health value, in the order in which the dashboard lists them. */
const HEALTH_KEYS = [
  "equivalent_cycles",
  "last_full",
  ...Object.keys(AXIS_START_BY_KEY),
  "cell_fills_first",
  "cell_empties_first",
];

/**
 * Returns a heading, a list of a device's known health values, and a card that says which data the unknown
 * ones still need.
 * Returns no cards if the device has no health entities.
 * @param {string} deviceId
 * @param {string} heading
 * @param {Hass} hass
 */
export function healthCards(deviceId, heading, hass) {
  const entities = entitiesOf(deviceId, HEALTH_KEYS, hass);
  if (!entities.length) return [];
  const rows = entities.map((entity) => ({
    type: "conditional",
    conditions: whenAnyKnown([entity]),
    row: entityRow(entity),
  }));
  return [
    { type: "heading", heading },
    { type: "entities", entities: rows, visibility: whenAnyKnown(entities) },
    { type: "custom:battery-bus-needs-card", entities, visibility: whenAnyUnknown(entities) },
  ];
}

/**
 * Returns one section with a graph for each health value, or no section if there is nothing to draw.
 * The devices share each graph, so that a pack that differs from the others is easy to see.
 * @param {NamedDevice[]} devices
 * @param {string} heading
 * @param {Hass} hass
 */
export function trendSections(devices, heading, hass) {
  const graphs = Object.entries(AXIS_START_BY_KEY).flatMap(
    ([key, axisStart]) => trendGraph(devices, key, axisStart, hass) ?? [],
  );
  if (!graphs.length) return [];
  const entities = graphs.flatMap((graph) => graph.entities.map((line) => line.entity));
  const cards = [{ type: "heading", heading }, ...graphs];
  return [{ type: "grid", column_span: 2, cards, visibility: whenAnyKnown(entities) }];
}

/**
 * Returns a year's graph of one health value with a line for each device, or null if none has the entity.
 * The graph stays hidden until a value has been measured.
 * @param {NamedDevice[]} devices
 * @param {string} key
 * @param {number} axisStart The value at which the y-axis starts, unless the data goes lower.
 * @param {Hass} hass
 */
function trendGraph(devices, key, axisStart, hass) {
  const lines = devices.flatMap(({ id, name }) =>
    entitiesOf(id, [key], hass).map((entity) => ({ entity, name })),
  );
  if (!lines.length) return null;
  return {
    type: "statistics-graph",
    title: hass.entities[lines[0].entity].name,
    entities: lines,
    period: "day",
    days_to_show: 365,
    stat_types: ["mean"],
    min_y_axis: axisStart,
    fit_y_data: true,
    hide_legend: devices.length === 1,
    visibility: whenAnyKnown(lines.map((line) => line.entity)),
  };
}
