/** @import { Battery, Device, Hass } from "./types.js" */
import { textsFor } from "./texts.js";

/** Numbers, alarms and places in the user's language. */
export class Formatter {
  /** @param {Hass} hass */
  constructor(hass) {
    this.hass = hass;
    this.say = textsFor(hass.language);
  }

  /**
   * @param {unknown} value
   * @param {string} unit
   * @param {number} [decimals]
   */
  number(value, unit, decimals = 0) {
    if (typeof value !== "number") return null;
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    return `${value.toLocaleString(this.hass.language, digits)}\u00a0${unit}`;
  }

  /** @param {number} watts */
  power(watts) {
    return watts >= 1000 ? this.number(watts / 1000, "kW", watts < 100_000 ? 1 : 0) : this.number(watts, "W");
  }

  /** @param {unknown} celsius */
  temperature(celsius) {
    const unit = this.hass.config.unit_system.temperature;
    return typeof celsius === "number"
      ? this.number(unit === "°F" ? celsius * 1.8 + 32 : celsius, unit, 1)
      : null;
  }

  /** @param {number} hours */
  duration(hours) {
    const minutes = Math.round(hours * 60);
    if (hours >= 48) return this.number(hours / 24, "d") ?? "";
    return minutes < 60
      ? `${minutes}\u00a0min`
      : `${Math.floor(minutes / 60)}\u00a0h ${minutes % 60}\u00a0min`;
  }

  /** @param {string} flag */
  alarm(flag) {
    return this.hass.localize(`component.battery_bus.entity.binary_sensor.${flag}.name`) || flag;
  }

  /** @param {string} code */
  reason(code) {
    return this.hass.localize(
      `component.battery_bus.entity.binary_sensor.connected.state_attributes.reason.state.${code}`,
    );
  }

  /**
   * A part's name without the words that it shares with its battery's, as in "Stack 7".
   * @param {Battery} battery
   * @param {Device} part
   */
  part(battery, part) {
    const [shared, words] = [battery.name.split(" "), part.name.split(" ")];
    const rest = words.slice(words.findIndex((word, place) => word !== shared[place])).join(" ");
    const name = /^\p{L}/u.test(rest) ? rest : part.name; // a bare number would say nothing
    return name.charAt(0).toLocaleUpperCase() + name.slice(1);
  }

  /**
   * @param {Battery} battery
   * @param {import("./extremes.js").Extreme} extreme
   */
  place(battery, { device, string, module, cell }) {
    const steps = [
      device !== battery && this.part(battery, device),
      string != null && this.say("string", string),
      module != null && this.say("module", module),
      cell != null && this.say("cell", cell),
    ];
    return steps.filter(Boolean).join(" · ");
  }
}
