/**
 * @file The ready-made dashboard, which Home Assistant calls a strategy.
 * A battery's parts are the packs, modules or stacks that have a device of their own.
 */
/** @import { BatteryOutline, Hass } from "./types.js" */
import { entitiesOf, entityRow, whenAnyKnown } from "./entities.js";
import { healthCards, trendSections } from "./health.js";
import { translatorFor } from "./texts.js";

const COLUMNS = 3;

/** Generates a page for each battery from the entities that it has, and a page for the health of parts. */
export class Dashboard extends HTMLElement {
  static noEditor = true;

  /** Returns the title and the icon that the "Add dashboard" form starts with. */
  static getCreateSuggestions() {
    return { title: "Battery Bus", icon: "mdi:home-battery" };
  }

  /**
   * Returns the dashboard's configuration. Without a battery, its one card says that there is none.
   * @param {object} _config
   * @param {Hass} hass
   */
  static async generate(_config, hass) {
    /** @type {BatteryOutline[]} */
    const batteries = await hass.callWS({ type: "battery_bus/batteries" });
    if (!batteries.length) {
      return { views: [{ title: "Battery Bus", cards: [{ type: "custom:battery-bus-card" }] }] };
    }
    const translate = translatorFor(hass.language);
    const views = batteries.map((battery) => view(battery.name, battery.id, batterySections(battery, hass)));
    const healthSections = batteries.flatMap((battery) => partHealthSections(battery, hass));
    if (healthSections.length) views.push(view(translate("health"), "health", healthSections));
    return { views };
  }
}

/**
 * Returns the configuration of one page.
 * @param {string} title
 * @param {string} path The last part of the page's URL.
 * @param {object[]} sections
 */
function view(title, path, sections) {
  return { title, path, type: "sections", max_columns: COLUMNS, sections };
}

/**
 * Makes a section of each list of cards, and leaves out the empty lists.
 * @param {object[][]} cardLists
 */
function gridSections(cardLists) {
  return cardLists.filter((cards) => cards.length).map((cards) => ({ type: "grid", cards }));
}

/**
 * Returns the sections of a battery's own page.
 * @param {BatteryOutline} battery
 * @param {Hass} hass
 */
function batterySections(battery, hass) {
  const translate = translatorFor(hass.language);
  const device = battery.id;
  const cardLists = [
    [{ type: "custom:battery-bus-card", device }],
    [{ type: "custom:battery-bus-cells-card", device }, ...alarmLogCards(battery, hass)],
    historyCards(device, hass),
    healthCards(device, translate("health"), hass),
  ];
  return [...gridSections(cardLists), ...trendSections([battery], translate("trends"), hass)];
}

/**
 * Returns graphs that compare a battery's parts, and then a section for the health of each part.
 * @param {BatteryOutline} battery
 * @param {Hass} hass
 */
function partHealthSections({ name, parts }, hass) {
  const translate = translatorFor(hass.language);
  const trends = trendSections(parts, `${translate("trends")}: ${name}`, hass);
  const fullWidthTrends = trends.map((section) => ({ ...section, column_span: COLUMNS }));
  const cardLists = parts.map((part) => healthCards(part.id, part.name, hass));
  return [...fullWidthTrends, ...gridSections(cardLists)];
}

/**
 * Returns a graph of the last day and a list of the energy totals, each only if it has an entity to show.
 * @param {string} deviceId
 * @param {Hass} hass
 */
function historyCards(deviceId, hass) {
  const translate = translatorFor(hass.language);
  const graphLines = entitiesOf(deviceId, ["state_of_charge", "output_power"], hass).map(entityRow);
  const energyRows = entitiesOf(deviceId, ["energy_charged", "energy_discharged"], hass).map(entityRow);
  const cards = [
    { type: "history-graph", title: translate("last_day"), hours_to_show: 24, entities: graphLines },
    { type: "entities", entities: energyRows },
  ];
  return cards.filter((card) => card.entities.length);
}

/**
 * Returns a logbook card with a week of alarms, or no card if there is no alarm entity.
 * The card shows only the alarm events. The logbook of the whole device would be cluttered, as it gets a row
 * for every alarm sensor each time that the battery goes silent.
 * @param {BatteryOutline} battery
 * @param {Hass} hass
 */
function alarmLogCards(battery, hass) {
  const translate = translatorFor(hass.language);
  const alarmEvents = [battery, ...battery.parts].flatMap(({ id }) => entitiesOf(id, ["alarm"], hass));
  if (!alarmEvents.length) return [];
  return [
    {
      type: "logbook",
      title: translate("last_alarms"),
      hours_to_show: 7 * 24,
      target: { entity_id: alarmEvents },
      visibility: whenAnyKnown(alarmEvents),
    },
  ];
}
