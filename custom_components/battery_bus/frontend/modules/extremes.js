/** @import { Battery, Device } from "./types.js" */

/**
 * @typedef {object} Extreme The highest or the lowest cell, and as much as is known of where it is.
 * @property {Device} device
 * @property {number} volts
 * @property {number | string} [cell]
 * @property {number} [module]
 * @property {number} [string]
 */

/** Volts between the highest and the lowest cell from which an owner should look. */
export const APART = 0.1;

/**
 * @param {Device} device
 * @param {"min" | "max"} end
 * @returns {Extreme | undefined}
 */
export function extremeOf(device, end) {
  const cells = device.cells.flatMap(([cell, volts]) => (volts === null ? [] : [{ device, volts, cell }]));
  const stated = (/** @type {string} */ suffix) => device.values[`cell_voltage_${end}${suffix}`] ?? undefined;
  if (stated("") === undefined) return pick(cells, end);
  const own = {
    device,
    volts: stated(""),
    cell: stated("_location"),
    module: stated("_module"),
    string: stated("_string"),
  };
  return pick([...cells, own], end);
}

/**
 * Over the whole battery. A part knows the place better than its system does, so it wins a tie.
 * @param {Battery} battery
 * @param {"min" | "max"} end
 */
export function extremeIn(battery, end) {
  return pick(
    [...battery.parts, battery].flatMap((device) => extremeOf(device, end) ?? []),
    end,
  );
}

/**
 * @param {Extreme[]} candidates
 * @param {"min" | "max"} end
 * @returns {Extreme | undefined}
 */
function pick(candidates, end) {
  const sign = end === "max" ? 1 : -1;
  return candidates.reduce(
    (best, next) => (sign * (next.volts - best.volts) > 0.0015 * Number(next.cell == null) ? next : best),
    candidates[0],
  );
}
