/** @file Turns values into text for the cards. */
/** @import { Battery, CellLocation, Device, Hass } from "./types.js" */
import { translatorFor } from "./texts.js";

const NO_BREAK_SPACE = "\u00a0";
const BINARY_SENSOR_TEXTS = "component.battery_bus.entity.binary_sensor";

/**
 * Formats numbers, flags and the names of parts in the user's language and units.
 * A flag is an alarm that a battery reports. A part is one of a battery's packs, modules or stacks.
 */
export class Formatter {
  /** @param {Hass} hass */
  constructor(hass) {
    this.hass = hass;
    /** Returns one of the cards' own texts, from texts.js. */
    this.text = translatorFor(hass.language);
  }

  /**
   * Returns a number with its unit, or null if the value is not a number.
   * @param {unknown} value
   * @param {string} unit
   * @param {number} [decimals]
   */
  number(value, unit, decimals = 0) {
    if (typeof value !== "number") return null;
    return this.#withUnit(value, unit, decimals);
  }

  /**
   * Returns a power in W, or from 1,000 W in kW.
   * @param {number} watts
   */
  power(watts) {
    if (watts < 1000) return this.#withUnit(watts, "W");
    const decimals = watts < 100_000 ? 1 : 0;
    return this.#withUnit(watts / 1000, "kW", decimals);
  }

  /**
   * Returns a small voltage in whole mV.
   * @param {number} volts
   */
  millivolts(volts) {
    return this.#withUnit(1000 * volts, "mV");
  }

  /**
   * Returns a range such as "3.30 – 3.40 V".
   * @param {number} low
   * @param {number} high
   * @param {number} decimals
   */
  voltageRange(low, high, decimals) {
    return `${this.#digits(low, decimals)} – ${this.#withUnit(high, "V", decimals)}`;
  }

  /**
   * Returns a temperature in Home Assistant's unit, or null if the value is not a number.
   * @param {unknown} celsius
   */
  temperature(celsius) {
    if (typeof celsius !== "number") return null;
    const unit = this.hass.config.unit_system.temperature;
    const degrees = unit === "°F" ? celsius * 1.8 + 32 : celsius;
    return this.#withUnit(degrees, unit, 1);
  }

  /**
   * Returns a duration such as "45 min" or "3 h 20 min", or from two days on in whole days.
   * @param {number} hours
   */
  duration(hours) {
    if (hours >= 48) return this.#withUnit(hours / 24, "d");
    const minutes = Math.round(hours * 60);
    if (minutes < 60) return `${minutes}${NO_BREAK_SPACE}min`;
    return `${Math.floor(minutes / 60)}${NO_BREAK_SPACE}h ${minutes % 60}${NO_BREAK_SPACE}min`;
  }

  /**
   * Returns the name of a flag's binary sensor, or the flag's key if there is no translation.
   * @param {string} flag
   */
  flagName(flag) {
    return this.hass.localize(`${BINARY_SENSOR_TEXTS}.${flag}.name`) || flag;
  }

  /**
   * Returns a few words on why the connection to the bus is down.
   * @param {string} errorCode
   */
  disconnectReason(errorCode) {
    return this.hass.localize(`${BINARY_SENSOR_TEXTS}.connected.state_attributes.reason.state.${errorCode}`);
  }

  /**
   * Returns a part's name without the leading words that it shares with its battery's name.
   * "Nuvation stack 7" becomes "Stack 7". "Pylontech 2" stays whole, because "2" alone would say nothing.
   * @param {Battery} battery
   * @param {Device} part
   */
  partName(battery, part) {
    const batteryWords = battery.name.split(" ");
    const partWords = part.name.split(" ");
    const firstDifference = partWords.findIndex((word, index) => word !== batteryWords[index]);
    const shortName = partWords.slice(firstDifference).join(" ");
    const startsWithLetter = /^\p{L}/u.test(shortName);
    const name = startsWithLetter ? shortName : part.name;
    return name.charAt(0).toLocaleUpperCase() + name.slice(1);
  }

  /**
   * Returns as much as is known of where a cell is, as in "Pack 2 · Cell 7". The result may be empty.
   * @param {Battery} battery
   * @param {CellLocation} location Its `string` is the number of a string of modules in series.
   */
  location(battery, { device, string, module, cell }) {
    const path = [];
    if (device !== battery) path.push(this.partName(battery, device));
    if (string != null) path.push(this.text("string", string));
    if (module != null) path.push(this.text("module", module));
    if (cell != null) path.push(this.text("cell", cell));
    return path.filter(Boolean).join(" · ");
  }

  /**
   * @param {number} value
   * @param {string} unit
   * @param {number} [decimals]
   */
  #withUnit(value, unit, decimals = 0) {
    return `${this.#digits(value, decimals)}${NO_BREAK_SPACE}${unit}`;
  }

  /**
   * Returns a number with exactly this many decimals, and with the separators of the user's language.
   * @param {number} value
   * @param {number} decimals
   */
  #digits(value, decimals) {
    const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    return value.toLocaleString(this.hass.language, options);
  }
}
