/**
 * @file Builds the banners that say whether a battery is well, what is wrong, and where.
 * A flag is an alarm that the battery reports. Its condition says how grave it is: warning, protection or
 * fault. A battery's parts are its packs, modules or stacks.
 */
/** @import { Formatter } from "./formatter.js" */
/** @import { Battery } from "./types.js" */
import { banner } from "./dom.js";
import { batteryExtremes, outliers } from "./extremes.js";

/** A longer list of flags or parts is cut short with "and 5 more". */
const MAX_LIST_LENGTH = 4;
/**
 * The condition is both a CSS class and the key of a text.
 * @type {Record<string, {condition: string, icon: string}>}
 */
const LEVEL_BY_PREFIX = {
  alarm: { condition: "warning", icon: "alert" },
  protection: { condition: "protection", icon: "alert-octagon" },
  fault: { condition: "fault", icon: "wrench" },
};

/**
 * Returns a banner for each problem, the gravest first, or one that says there is none.
 * Then come the notices, which only inform. A notice that does not apply is null.
 * @param {Battery} battery
 * @param {Formatter} format
 */
export function diagnosis(battery, format) {
  const problems = [
    silenceBanner(battery, format),
    flagsBanner(battery, format),
    missingPartsBanner(battery, format),
    inverterBanner(battery, format),
    spreadBanner(battery, format),
  ].filter(Boolean);
  const notices = [forcedChargeBanner(battery, format), weakCellsBanner(battery, format)];
  if (problems.length) return [...problems, ...notices];
  return [noProblemBanner(battery, format), ...notices];
}

/**
 * Returns whether no data comes from the battery or from any of its parts.
 * @param {Battery} battery
 */
export function isSilent(battery) {
  return !battery.connected && !battery.parts.some((part) => part.connected);
}

/**
 * Returns the condition and the icon for a flag. The first word of the flag's key decides.
 * @param {string} flag A key such as "protection_over_voltage".
 */
export function levelOf(flag) {
  const [prefix] = flag.split("_");
  return LEVEL_BY_PREFIX[prefix];
}

/**
 * Returns the banner for a battery in which no problem was found. It says "All is well" if the battery
 * reports that no flag is raised, and otherwise that the battery does not report whether it has alarms.
 * @param {Battery} battery
 * @param {Formatter} format
 */
function noProblemBanner(battery, format) {
  if (battery.values.condition === "ok") return banner("ok", "check-circle", format.text("ok"));
  return banner("info", "information", format.text("no_flags"));
}

/** @typedef {(battery: Battery, format: Formatter) => HTMLElement | null} Check Null if it does not apply. */

/**
 * Says that no data arrives, why if that is known, and what to check.
 * @type {Check}
 */
function silenceBanner(battery, format) {
  if (!isSilent(battery)) return null;
  const reason = battery.reason && format.disconnectReason(battery.reason);
  const advice = format.text(battery.running ? "silent_advice" : "not_running");
  return banner("silent", "power-plug-off", format.text("silent"), reason, advice);
}

/**
 * Lists the raised flags, under the condition of the gravest one.
 * @type {Check}
 */
function flagsBanner(battery, format) {
  if (!battery.flags.length) return null;
  const level = levelOf(battery.flags[0]);
  const condition = format.text(level.condition);
  const headline = isSilent(battery) ? format.text("last_reported", condition) : condition;
  const lines = battery.flags.map((flag) => describeFlag(flag, battery, format));
  return banner(level.condition, level.icon, headline, ...shorten(lines, format));
}

/**
 * Returns a flag's name, followed in brackets by the parts that raised it.
 * @param {string} flag
 * @param {Battery} battery
 * @param {Formatter} format
 */
function describeFlag(flag, battery, format) {
  const name = format.flagName(flag);
  const parts = battery.parts.filter((part) => part.flags.includes(flag));
  if (parts.length > MAX_LIST_LENGTH && parts.length === battery.parts.length) {
    return `${name} (${format.text("everywhere")})`;
  }
  const partNames = parts.map((part) => format.partName(battery, part));
  const where = shorten(partNames, format).join(", ");
  return where ? `${name} (${where})` : name;
}

/**
 * Names the parts that send no data while the rest of the battery does.
 * @type {Check}
 */
function missingPartsBanner(battery, format) {
  const missing = battery.parts.filter((part) => !part.connected);
  if (!missing.length || isSilent(battery)) return null;
  const names = missing.map((part) => format.partName(battery, part));
  return banner("warning", "power-plug-off", format.text("no_data_from"), shorten(names, format).join(", "));
}

/**
 * Warns that the inverter has gone silent while the battery still sends.
 * @type {Check}
 */
function inverterBanner(battery, format) {
  if (battery.inverter !== false || isSilent(battery)) return null;
  return banner("warning", "lan-disconnect", format.text("no_inverter"));
}

/**
 * Warns that the cell voltages are too far apart, and names the lowest cell, the highest cell or both.
 * @type {Check}
 */
function spreadBanner(battery, format) {
  const extremes = batteryExtremes(battery);
  if (!extremes) return null;
  const sides = outliers(battery, extremes);
  if (!sides.length) return null;
  const lines = sides.map((side) => {
    const location = format.location(battery, extremes[side]);
    const volts = format.number(extremes[side].volts, "V", 3);
    const cell = location ? `${location} (${volts})` : volts;
    return `${format.text(side)}: ${cell}`;
  });
  const headline = format.text("apart", format.millivolts(extremes.spread));
  return banner("warning", "scale-unbalanced", headline, ...lines);
}

/**
 * Says that the battery asks to be charged at once.
 * @type {Check}
 */
function forcedChargeBanner(battery, format) {
  if (!battery.values.force_charge_requested) return null;
  return banner("info", "battery-charging-low", format.text("forced_charge"));
}

/**
 * Names the cells that empty or fill before the others. This is only a notice, as it may be mere imbalance.
 * @type {Check}
 */
function weakCellsBanner(battery, format) {
  const lines = [];
  for (const device of [battery, ...battery.parts]) {
    for (const key of ["cell_empties_first", "cell_fills_first"]) {
      const cell = device.values[key];
      if (cell) lines.push(format.text(key, format.location(battery, { device, cell })));
    }
  }
  if (!lines.length) return null;
  return banner("info", "heart-pulse", format.text("stands_out"), ...shorten(lines, format));
}

/**
 * Returns at most MAX_LIST_LENGTH items. If there are more, the last one says how many were left out.
 * @param {string[]} items
 * @param {Formatter} format
 */
function shorten(items, format) {
  if (items.length <= MAX_LIST_LENGTH) return items;
  const shown = items.slice(0, MAX_LIST_LENGTH - 1);
  return [...shown, format.text("more", items.length - shown.length)];
}
