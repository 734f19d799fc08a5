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
const APART = 0.1;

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
 * The ends that an owner should look at: none while the cells are close, and one if it alone has left the rest.
 * @param {Battery} battery
 * @returns {("lowest" | "highest")[]}
 */
export function strays(battery) {
  const [low, high] = [extremeIn(battery, "min"), extremeIn(battery, "max")];
  if (!low || !high) return [];
  const spread = high.volts - low.volts;
  const charge = battery.values.state_of_charge ?? 50;
  // Cells part on the steep ends of their curve, in a healthy battery too.
  if (spread <= (charge >= 97 || charge <= 5 ? 3 * APART : APART)) return [];
  const known = [battery, ...battery.parts].flatMap(voltages).sort((a, b) => a - b);
  const median = (known[Math.floor((known.length - 1) / 2)] + known[Math.floor(known.length / 2)]) / 2;
  const place = (median - low.volts) / spread;
  return place > 0.75 ? ["lowest"] : place < 0.25 ? ["highest"] : ["lowest", "highest"];
}

/** @param {Device} device */
function voltages({ cells, values }) {
  const stated = [values.cell_voltage_min, values.cell_voltage_mean, values.cell_voltage_max];
  return (cells.length ? cells.map(([, volts]) => volts) : stated).filter(
    (volts) => typeof volts === "number",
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
