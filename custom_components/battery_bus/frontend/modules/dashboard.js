/** @import { Hass, Named } from "./types.js" */
import { anyKnown, entitiesOf } from "./entities.js";
import { healthCards, trendSections } from "./health.js";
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
    /** @type {(Named & {parts: Named[]})[]} */
    const batteries = await hass.callWS({ type: "battery_bus/batteries" });
    const say = textsFor(hass.language);
    const views = batteries.map((battery) => view(battery.name, battery.id, sections(battery, hass)));
    const ofParts = batteries.flatMap(({ name, parts }) => [
      ...trendSections(parts, `${say("trends")}: ${name}`, hass).map((trends) => ({
        ...trends,
        column_span: 3,
      })),
      ...grids(parts.map((part) => healthCards(part.id, part.name, hass))),
    ]);
    if (ofParts.length) views.push(view(say("health"), "health", ofParts));
    return {
      views: views.length ? views : [{ title: "Battery Bus", cards: [{ type: "custom:battery-bus-card" }] }],
    };
  }
}

/**
 * @param {string} title
 * @param {string} path
 * @param {object[]} sections
 */
function view(title, path, sections) {
  return { title, path, type: "sections", max_columns: 3, sections };
}

/** @param {object[][]} columns */
function grids(columns) {
  return columns.filter((cards) => cards.length).map((cards) => ({ type: "grid", cards }));
}

/**
 * @param {Named & {parts: Named[]}} battery
 * @param {Hass} hass
 */
function sections(battery, hass) {
  const say = textsFor(hass.language);
  const device = battery.id;
  const rows = (/** @type {string[]} */ ...keys) =>
    entitiesOf(device, keys, hass).map((entity) => ({ entity, name: OWN_NAME }));
  const card = (/** @type {object} */ options, /** @type {object[]} */ entities) =>
    entities.length ? [{ ...options, entities }] : [];
  const history = [
    ...card(
      { type: "history-graph", title: say("last_day"), hours_to_show: 24 },
      rows("state_of_charge", "output_power"),
    ),
    ...card({ type: "entities" }, rows("energy_charged", "energy_discharged")),
  ];
  // The events alone: each silence fills the device's own logbook with a row for every flag.
  const events = [battery, ...battery.parts].flatMap(({ id }) => entitiesOf(id, ["alarm"], hass));
  const alarms = {
    type: "logbook",
    title: say("last_alarms"),
    hours_to_show: 7 * 24,
    target: { entity_id: events },
    visibility: anyKnown(events),
  };
  return [
    ...grids([
      [{ type: "custom:battery-bus-card", device }],
      [{ type: "custom:battery-bus-cells-card", device }, ...(events.length ? [alarms] : [])],
      history,
      healthCards(device, say("health"), hass),
    ]),
    ...trendSections([battery], say("trends"), hass),
  ];
}
