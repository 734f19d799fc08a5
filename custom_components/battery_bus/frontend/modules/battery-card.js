/** @import { Battery } from "./types.js" */
/** @import { Formatter } from "./formatter.js" */
import { element, figure, icon } from "./dom.js";
import { LiveCard } from "./live-card.js";
import { diagnosis, isSilent } from "./diagnosis.js";

const LOW_CHARGE = 15;
const STYLE = `
  .main { display: flex; justify-content: space-between; align-items: end; gap: 12px; }
  .charge { font-size: 2.8rem; line-height: 1; font-variant-numeric: tabular-nums; }
  .flow { text-align: end; }
  .flow .value { font-size: 1.15rem; --mdc-icon-size: 20px; }
  .level { height: 14px; border-radius: 7px; background: var(--divider-color); overflow: hidden; }
  .level div { height: 100%; background: var(--primary-color); }
  .level .low { background: var(--warning-color); }
  .links { display: flex; flex-wrap: wrap; gap: 4px 16px; --mdc-icon-size: 18px; }
  .links ha-icon { color: var(--tone); margin-inline-end: 4px; }
`;

/** The battery at a glance. */
export class BatteryCard extends LiveCard {
  constructor() {
    super(STYLE);
  }

  /**
   * @param {Battery} battery
   * @param {Formatter} words
   */
  content(battery, words) {
    return [
      ...diagnosis(battery, words),
      ...(isSilent(battery) ? [] : readings(battery, words)),
      links(battery, words),
    ];
  }
}

/**
 * @param {Battery} battery
 * @param {Formatter} words
 */
function readings({ connected, values }, words) {
  if (!connected && values.voltage === undefined) return [element(".caption", words.say("no_totals"))];
  const charge = words.number(values.state_of_charge, "%");
  const limit = (/** @type {string} */ way) =>
    values[`${way}_allowed`] === false
      ? words.say("blocked")
      : words.number(values[`${way}_current_limit`], "A");
  const volts = (/** @type {string} */ way, /** @type {string} */ phrase) => {
    const shown = words.number(values[`${way}_voltage_limit`], "V", 1);
    return shown && values[`${way}_allowed`] !== false ? words.say(phrase, shown) : undefined;
  };
  return [
    element(".main", element(".charge", charge ?? "–"), flow(values, words)),
    !!charge && level(values.state_of_charge),
    element(
      ".figures",
      figure(words.say("voltage"), words.number(values.voltage, "V", 1)),
      figure(words.say("current"), words.number(values.current, "A", 1)),
      figure(
        words.say("temperature"),
        words.temperature(values.temperature ?? values.cell_temperature_max ?? values.module_temperature_max),
      ),
      figure(words.say("stored"), words.number(values.stored_energy, "kWh", 1)),
      figure(words.say("charge_limit"), limit("charge"), volts("charge", "up_to")),
      figure(words.say("discharge_limit"), limit("discharge"), volts("discharge", "down_to")),
    ),
    !connected && element(".caption", words.say("partial_totals")),
  ];
}

/**
 * @param {Record<string, any>} values
 * @param {Formatter} words
 */
function flow({ current, output_power: watts, time_to_empty: toEmpty, time_to_full: toFull }, words) {
  if (typeof current !== "number") return null;
  const way = Math.abs(current) < 0.3 ? "idle" : current > 0 ? "charging" : "discharging";
  const symbol = { idle: "pause", charging: "battery-arrow-up", discharging: "battery-arrow-down" }[way];
  const power = way !== "idle" && typeof watts === "number" && words.power(Math.abs(watts));
  const hours = { idle: null, charging: toFull, discharging: toEmpty }[way];
  return element(
    ".flow",
    element(".value", icon(symbol), ` ${words.say(way)} `, power),
    typeof hours === "number" && element(".caption", words.say(`${way}_for`, words.duration(hours))),
  );
}

/** @param {number} percent */
function level(percent) {
  const fill = element(percent < LOW_CHARGE ? ".low" : "");
  fill.style.width = `${percent}%`;
  return element(".level", fill);
}

/**
 * @param {Battery} battery
 * @param {Formatter} words
 */
function links(battery, words) {
  const link = (/** @type {string} */ name, /** @type {boolean} */ isUp) =>
    element(
      isUp ? "span.ok" : "span.silent",
      icon(isUp ? "check" : "close"),
      words.say(isUp ? `${name}_up` : `${name}_down`),
    );
  const { inverter } = battery;
  const isDeaf = battery.reason === "link_lost"; // which says nothing about the inverter
  return element(
    ".links.caption",
    link("battery", !isSilent(battery)),
    typeof inverter === "boolean" && !isDeaf && link("inverter", inverter),
  );
}
