/**
 * @file Finds the lowest and the highest cell of a battery, and decides whether they are too far apart.
 * The spread is the difference between their voltages. A device is the battery or one of its parts, such as
 * a pack.
 */
/** @import { Battery, CellLocation, Device } from "./types.js" */

/** @typedef {CellLocation & {volts: number}} Extreme The lowest or the highest cell. */
/** @typedef {{lowest: Extreme, highest: Extreme, spread: number}} Extremes The spread is in volts. */
/** @typedef {"lowest" | "highest"} Side */

/** @type {Side[]} */
export const SIDES = ["lowest", "highest"];
/** Above this difference between the highest and the lowest cell, the owner should have a look. */
const MAX_SPREAD_VOLTS = 0.1;
/** The voltage curve is steep near full and near empty, so even healthy cells differ more there. */
const STEEP_CURVE_FACTOR = 3;
const NEARLY_FULL_PERCENT = 97;
const NEARLY_EMPTY_PERCENT = 5;
/** A reading without a cell number must beat another by more than this, which rounding could explain. */
const ROUNDING_VOLTS = 0.0015;

/**
 * Returns one device's lowest or highest cell, or undefined if it reports no cell voltage.
 * The candidates are its single cells, and the minimum or maximum that it reports itself.
 * @param {Device} device
 * @param {"min" | "max"} end
 */
export function deviceExtreme(device, end) {
  /** @type {Extreme[]} */
  const candidates = [];
  for (const [cell, volts] of device.cells) {
    if (volts !== null) candidates.push({ device, volts, cell });
  }
  const { values } = device;
  const key = `cell_voltage_${end}`;
  if (values[key] != null) {
    candidates.push({
      device,
      volts: values[key],
      cell: values[`${key}_location`],
      module: values[`${key}_module`],
      string: values[`${key}_string`],
    });
  }
  return mostExtreme(candidates, end);
}

/**
 * Returns the lowest and the highest cell of a battery and all its parts, or undefined if either is unknown.
 * @param {Battery} battery
 * @returns {Extremes | undefined}
 */
export function batteryExtremes(battery) {
  // Parts come first and so win a tie, because a part knows the location better than the battery does.
  const devices = [...battery.parts, battery];
  const minima = devices.flatMap((device) => deviceExtreme(device, "min") ?? []);
  const maxima = devices.flatMap((device) => deviceExtreme(device, "max") ?? []);
  const lowest = mostExtreme(minima, "min");
  const highest = mostExtreme(maxima, "max");
  if (!lowest || !highest) return undefined;
  return { lowest, highest, spread: highest.volts - lowest.volts };
}

/**
 * Returns which of the lowest and the highest cell the owner should look at.
 * That is neither while the spread is normal, one if the other cells stay near the opposite end, and
 * otherwise both.
 * @param {Battery} battery
 * @param {Extremes} extremes
 * @returns {Side[]}
 */
export function outliers(battery, { lowest, spread }) {
  if (spread <= normalSpread(battery)) return [];
  const medianVolts = median([battery, ...battery.parts].flatMap(knownVoltages));
  const medianPosition = (medianVolts - lowest.volts) / spread; // 0 at the lowest cell, 1 at the highest
  if (medianPosition > 0.75) return ["lowest"];
  if (medianPosition < 0.25) return ["highest"];
  return SIDES;
}

/**
 * Returns the largest spread, in volts, that is normal at the battery's state of charge.
 * @param {Battery} battery
 */
function normalSpread(battery) {
  const percent = battery.values.state_of_charge ?? 50; // an unknown charge counts as neither full nor empty
  const isCurveSteep = percent >= NEARLY_FULL_PERCENT || percent <= NEARLY_EMPTY_PERCENT;
  return isCurveSteep ? STEEP_CURVE_FACTOR * MAX_SPREAD_VOLTS : MAX_SPREAD_VOLTS;
}

/**
 * Returns a device's cell voltages. If it lists no cells, its minimum, mean and maximum stand in for them.
 * @param {Device} device
 * @returns {number[]}
 */
function knownVoltages({ cells, values }) {
  const summary = [values.cell_voltage_min, values.cell_voltage_mean, values.cell_voltage_max];
  const voltages = cells.length ? cells.map(([, volts]) => volts) : summary;
  return voltages.filter((volts) => typeof volts === "number");
}

/** @param {number[]} numbers */
function median(numbers) {
  const sorted = [...numbers].sort((a, b) => a - b);
  const lowerMiddle = sorted[Math.floor((sorted.length - 1) / 2)];
  const upperMiddle = sorted[Math.floor(sorted.length / 2)];
  return (lowerMiddle + upperMiddle) / 2;
}

/**
 * Returns the candidate with the lowest or the highest voltage. The earlier one wins a tie.
 * A later one without a cell number may be the same cell, so it must lead by more than a rounding error.
 * @param {Extreme[]} candidates
 * @param {"min" | "max"} end
 * @returns {Extreme | undefined}
 */
function mostExtreme(candidates, end) {
  let best = candidates[0];
  for (const candidate of candidates) {
    const lead = end === "max" ? candidate.volts - best.volts : best.volts - candidate.volts;
    const leadNeeded = candidate.cell == null ? ROUNDING_VOLTS : 0;
    if (lead > leadNeeded) best = candidate;
  }
  return best;
}
