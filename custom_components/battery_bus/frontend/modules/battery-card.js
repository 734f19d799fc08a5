/** @file The card that shows a battery's condition, charge, power and limits. */
/** @import { Formatter } from "./formatter.js" */
/** @import { Battery, Values } from "./types.js" */
import { diagnosis, isSilent } from "./diagnosis.js";
import { element, figure, icon } from "./dom.js";
import { LiveCard } from "./live-card.js";

/** Below this state of charge, the charge bar has the warning colour. */
const LOW_CHARGE_PERCENT = 15;
/** A smaller current, in either direction, is shown as idle. */
const IDLE_AMPS = 0.3;
const ACTIVITY_ICONS = { idle: "pause", charging: "battery-arrow-up", discharging: "battery-arrow-down" };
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

/** Shows whether one battery is well, then its main readings, then whether it and its inverter are heard. */
export class BatteryCard extends LiveCard {
  constructor() {
    super(STYLE);
  }

  /**
   * Returns the card's rows. A silent battery has no readings to show.
   * @param {Battery} battery
   * @param {Formatter} format
   */
  content(battery, format) {
    const readingRows = isSilent(battery) ? [] : readings(battery, format);
    return [...diagnosis(battery, format), ...readingRows, linkStates(battery, format)];
  }
}

/**
 * Returns the rows with the state of charge, the power and the smaller figures.
 * `connected` is false for a bank (the sum of several batteries) while one of them is missing. It then gets
 * a note that its totals are incomplete, or only a note if it has no totals.
 * @param {Battery} battery
 * @param {Formatter} format
 */
function readings({ connected, values }, format) {
  if (!connected && values.voltage === undefined) return [element(".caption", format.text("no_totals"))];
  const charge = format.number(values.state_of_charge, "%");
  const temperature = values.temperature ?? values.cell_temperature_max ?? values.module_temperature_max;
  const figures = element(
    ".figures",
    figure(format.text("voltage"), format.number(values.voltage, "V", 1)),
    figure(format.text("current"), format.number(values.current, "A", 1)),
    figure(format.text("temperature"), format.temperature(temperature)),
    figure(format.text("stored"), format.number(values.stored_energy, "kWh", 1)),
    limitFigure("charge", values, format),
    limitFigure("discharge", values, format),
  );
  return [
    element(".main", element(".charge", charge ?? "–"), powerFlow(values, format)),
    charge !== null && chargeBar(values.state_of_charge),
    figures,
    !connected && element(".caption", format.text("partial_totals")),
  ];
}

/**
 * Returns the current limit of one direction with the voltage limit below it, or "Blocked".
 * @param {"charge" | "discharge"} direction
 * @param {Values} values
 * @param {Formatter} format
 */
function limitFigure(direction, values, format) {
  const caption = format.text(`${direction}_limit`);
  if (values[`${direction}_allowed`] === false) return figure(caption, format.text("blocked"));
  const amps = format.number(values[`${direction}_current_limit`], "A");
  const volts = format.number(values[`${direction}_voltage_limit`], "V", 1);
  if (volts === null) return figure(caption, amps);
  return figure(caption, amps, format.text(direction === "charge" ? "up_to" : "down_to", volts));
}

/**
 * Says what the battery is doing, judged by its current.
 * @param {number} amps Positive while charging.
 */
function activityOf(amps) {
  if (Math.abs(amps) < IDLE_AMPS) return "idle";
  return amps > 0 ? "charging" : "discharging";
}

/**
 * Returns a block such as "Charging 1.2 kW, full in 3 h", or null if the current is unknown.
 * @param {Values} values
 * @param {Formatter} format
 */
function powerFlow(values, format) {
  if (typeof values.current !== "number") return null;
  const activity = activityOf(values.current);
  const headline = element(".value", icon(ACTIVITY_ICONS[activity]), ` ${format.text(activity)} `);
  const block = element(".flow", headline);
  if (activity === "idle") return block;

  if (typeof values.output_power === "number") {
    headline.append(format.power(Math.abs(values.output_power)));
  }
  const hoursLeft = activity === "charging" ? values.time_to_full : values.time_to_empty;
  if (typeof hoursLeft === "number") {
    block.append(element(".caption", format.text(`${activity}_for`, format.duration(hoursLeft))));
  }
  return block;
}

/**
 * Returns a horizontal bar that is filled to the state of charge.
 * @param {number} percent
 */
function chargeBar(percent) {
  const fill = element(percent < LOW_CHARGE_PERCENT ? ".low" : "");
  fill.style.width = `${percent}%`;
  return element(".level", fill);
}

/**
 * Returns the row that says whether the battery is connected, and the inverter too if that is known.
 * @param {Battery} battery
 * @param {Formatter} format
 */
function linkStates(battery, format) {
  const row = element(".links.caption", linkState("battery", !isSilent(battery), format));
  // While our connection to the bus is lost, we cannot tell whether the inverter still talks to the battery.
  if (typeof battery.inverter === "boolean" && battery.reason !== "link_lost") {
    row.append(linkState("inverter", battery.inverter, format));
  }
  return row;
}

/**
 * Returns a tick or a cross, with a text such as "Inverter connected".
 * @param {"battery" | "inverter"} peer
 * @param {boolean} isConnected
 * @param {Formatter} format
 */
function linkState(peer, isConnected, format) {
  if (isConnected) return element("span.ok", icon("check"), format.text(`${peer}_up`));
  return element("span.silent", icon("close"), format.text(`${peer}_down`));
}
