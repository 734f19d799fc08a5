/** @import { Hass, Named } from "./types.js" */
import { anyKnown, anyLacking, entitiesOf } from "./entities.js";

/** Where each axis begins. One that is fitted to the data would make noise look like ageing. */
const TRENDS = {
  measured_capacity: 0,
  internal_resistance: 0,
  cell_voltage_spread_at_full: 0,
  efficiency: 80,
};
const KEYS = [
  "equivalent_cycles",
  "last_full",
  ...Object.keys(TRENDS),
  "cell_fills_first",
  "cell_empties_first",
];

/**
 * A device's measured health: the figures that it has earned, and what the others still need.
 * @param {string} device
 * @param {string} heading
 * @param {Hass} hass
 */
export function healthCards(device, heading, hass) {
  const entities = entitiesOf(device, KEYS, hass);
  if (!entities.length) return [];
  return [
    { type: "heading", heading },
    {
      type: "entities",
      entities: entities.map((entity) => ({
        type: "conditional",
        conditions: anyKnown([entity]),
        row: { entity, name: { type: "entity" } },
      })),
      visibility: anyKnown(entities),
    },
    { type: "custom:battery-bus-needs-card", entities, visibility: anyLacking(entities) },
  ];
}

/**
 * A graph for each figure that has been earned. Packs share it, so that one can be seen to leave the rest.
 * @param {Named[]} devices
 * @param {string} heading
 * @param {Hass} hass
 */
export function trendSections(devices, heading, hass) {
  const graphs = Object.entries(TRENDS).flatMap(([key, foot]) => {
    const lines = devices.flatMap(({ id, name }) =>
      entitiesOf(id, [key], hass).map((entity) => ({ entity, name })),
    );
    if (!lines.length) return [];
    return {
      type: "statistics-graph",
      title: hass.entities[lines[0].entity].name,
      entities: lines,
      period: "day",
      days_to_show: 365,
      stat_types: ["mean"],
      min_y_axis: foot,
      fit_y_data: true,
      hide_legend: devices.length === 1,
      visibility: anyKnown(lines.map((line) => line.entity)),
    };
  });
  if (!graphs.length) return [];
  const visibility = anyKnown(graphs.flatMap((graph) => graph.entities.map((line) => line.entity)));
  return [{ type: "grid", column_span: 2, cards: [{ type: "heading", heading }, ...graphs], visibility }];
}
