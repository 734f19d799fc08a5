/** @file Draws the chart of the cells card. Its style sheet is in cells-card.js. */
/** @import { Extremes, Side } from "./extremes.js" */
/** @import { Formatter } from "./formatter.js" */
/** @import { Battery, Cell, Device } from "./types.js" */
import { levelOf } from "./diagnosis.js";
import { element, icon } from "./dom.js";
import { SIDES, deviceExtreme, outliers } from "./extremes.js";

/** @typedef {Side | "balancing"} Mark Something that the chart points out about a cell. */

export const MARK_SYMBOLS = { lowest: "▼", highest: "▲", balancing: "◆" };
/** A narrower scale would make a few millivolts look like a fault. */
const MIN_SCALE_VOLTS = 0.1;
/** The scale is this much wider than the spread, which leaves a margin at both ends. */
const SCALE_TO_SPREAD = 1.3;
/** A chart with more cells than this uses the compact layout. */
const MAX_ROOMY_CELLS = 64;
/** Heights are in pixels. A label is a line of marks above a bar and, if roomy, the cell's number below. */
const ROOMY_LAYOUT = { barHeight: 80, labelHeight: 24, maxColumns: 24 };
const COMPACT_LAYOUT = { barHeight: 26, labelHeight: 12, maxColumns: 32 };
/** A cell at the very bottom of the scale still gets a visible bar. */
const MIN_BAR_PIXELS = 2;

/**
 * Draws one snapshot of a battery, with all devices on the same voltage scale.
 * A device that reports every cell gets a bar for each. One that reports only its lowest and its highest
 * cell gets a horizontal range. A device is the battery itself or one of its parts, such as a pack.
 * A mark is a symbol for the lowest cell, the highest cell or a cell that is being balanced.
 * A chart with many cells is compact: its bars are shorter and have no numbers.
 */
export class CellsChart {
  /**
   * @param {Battery} battery
   * @param {Formatter} format
   * @param {Extremes} extremes The lowest and the highest cell of the whole battery.
   */
  constructor(battery, format, extremes) {
    this.battery = battery;
    this.format = format;
    this.extremes = extremes;
    this.outliers = outliers(battery, extremes);
    this.scaleSpan = Math.max(SCALE_TO_SPREAD * extremes.spread, MIN_SCALE_VOLTS);
    // The scale is centred between the lowest and the highest cell.
    this.scaleStart = Math.max((extremes.lowest.volts + extremes.highest.volts - this.scaleSpan) / 2, 0);
    this.devices = devicesToDraw(battery);
    this.cells = this.devices.flatMap((device) => device.cells);
    this.isCompact = this.cells.length > MAX_ROOMY_CELLS;
    this.layout = this.isCompact ? COMPACT_LAYOUT : ROOMY_LAYOUT;
  }

  /** Returns the children of the chart's grid, device by device. */
  rows() {
    return this.devices.flatMap((device) =>
      device.cells.length ? this.#barsRow(device) : this.#rangeRow(device),
    );
  }

  /** Returns the line below the chart, which gives the scale and explains what is shown. */
  legend() {
    const { format } = this;
    const scale = format.voltageRange(this.scaleStart, this.scaleStart + this.scaleSpan, 2);
    const notes = [format.text("scale", scale)];
    if (this.cells.some(([, , isBalancing]) => isBalancing)) {
      notes.push(`${MARK_SYMBOLS.balancing} ${format.text("balancing")}`);
    }
    if (!this.cells.length) notes.push(format.text("only_extremes"));
    return element(".foot.caption", ...notes.map((note) => element("span", note)));
  }

  /**
   * Returns where a voltage lies on the scale, from 0 to 1.
   * @param {number} volts
   */
  #positionOf(volts) {
    return (volts - this.scaleStart) / this.scaleSpan;
  }

  /**
   * Returns a part's name with the icon of its gravest alarm. The battery's own label is empty.
   * @param {Device} device
   */
  #label(device) {
    const level = device.flags.length ? levelOf(device.flags[0]) : undefined;
    const label = element(level ? `.name.${level.condition}` : ".name");
    if (device === this.battery) return label;
    label.append(this.format.partName(this.battery, device));
    if (level) label.append(icon(level.icon));
    return label;
  }

  /**
   * Returns a bar for each cell of a device. A part's name stands above its bars, or beside them if compact.
   * @param {Device} device
   */
  #barsRow(device) {
    const { barHeight, labelHeight, maxColumns } = this.layout;
    const isPart = device !== this.battery;
    const isLabelBeside = this.isCompact && isPart;
    const bars = element(isLabelBeside ? ".bars.beside" : ".bars.wide");
    bars.style.setProperty("--columns", String(Math.min(device.cells.length, maxColumns)));
    bars.style.setProperty("--height", `${barHeight + labelHeight}px`);
    bars.append(...device.cells.map((cell) => this.#cellColumn(device, cell)));
    if (!isPart) return [bars];

    const label = this.#label(device);
    label.classList.toggle("wide", !isLabelBeside);
    return [label, bars];
  }

  /**
   * Returns the column of one cell: its marks, its bar and its number, with a tooltip.
   * @param {Device} device
   * @param {Cell} cell
   */
  #cellColumn(device, [number, volts, isBalancing]) {
    const { format } = this;
    /** @type {Mark[]} */
    const marks = this.#sidesIn(device).filter((side) => this.extremes[side].cell === number);
    if (isBalancing) marks.push("balancing");

    const bar = element(".bar");
    bar.style.height = `${this.#barPixels(volts)}px`;
    const symbols = marks.map((mark) => MARK_SYMBOLS[mark]).join("");
    const column = element(this.#withMarkClasses(".cell", marks), symbols, bar);
    if (!this.isCompact) column.append(String(number));

    const location = format.location(this.battery, { device, cell: number });
    const reading = `${location}: ${format.number(volts, "V", 3) ?? "–"}`;
    column.title = [reading, ...marks.map((mark) => format.text(mark))].join(", ");
    return column;
  }

  /**
   * Returns the height of a cell's bar. A cell whose voltage is unknown has none.
   * @param {number | null} volts
   */
  #barPixels(volts) {
    if (volts === null) return 0;
    return Math.max(this.layout.barHeight * this.#positionOf(volts), MIN_BAR_PIXELS);
  }

  /**
   * Returns a device's label, a range from its lowest to its highest cell, and the two voltages.
   * @param {Device} device
   */
  #rangeRow(device) {
    const label = this.#label(device);
    const track = element(".track");
    const lowest = deviceExtreme(device, "min");
    const highest = deviceExtreme(device, "max");
    if (!lowest || !highest) return [label, track, element(".caption", this.format.text("no_data"))];

    const marks = this.#sidesIn(device);
    const range = element(this.#withMarkClasses(".range", marks));
    range.style.insetInlineStart = `${100 * this.#positionOf(lowest.volts)}%`;
    range.style.width = `${(100 * (highest.volts - lowest.volts)) / this.scaleSpan}%`;
    const voltages = this.format.voltageRange(lowest.volts, highest.volts, 3);
    track.title = `${device.name}: ${voltages}`;
    track.append(range);
    // A device that is alone always has both extremes, so marks would add nothing.
    const symbols = this.devices.length > 1 ? marks.map((mark) => ` ${MARK_SYMBOLS[mark]}`) : [];
    return [label, track, element(".ends.caption", voltages, ...symbols)];
  }

  /**
   * Returns "lowest" if this device has the whole battery's lowest cell, and "highest" if it has the highest.
   * @param {Device} device
   */
  #sidesIn(device) {
    return SIDES.filter((side) => this.extremes[side].device === device);
  }

  /**
   * Adds a class for each mark to an element's selector.
   * The lowest or highest cell also gets "stray", with its warning colour, if it is too far from the others.
   * @param {string} selector
   * @param {Mark[]} marks
   */
  #withMarkClasses(selector, marks) {
    const pieces = [selector, ...marks];
    if (this.outliers.some((side) => marks.includes(side))) pieces.push("stray");
    return pieces.join(".");
  }
}

/**
 * Returns the devices that get a row. If the battery's parts, such as its packs, report cell voltages, they
 * replace the battery's own row, unless the battery lists single cells too.
 * @param {Battery} battery
 * @returns {Device[]}
 */
function devicesToDraw(battery) {
  const partsReportCells = battery.parts.some((part) => deviceExtreme(part, "min"));
  if (!partsReportCells) return [battery];
  return battery.cells.length ? [battery, ...battery.parts] : battery.parts;
}
