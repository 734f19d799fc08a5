/** @file The card that shows the cell voltages. It handles input, and cells-chart.js draws the chart. */
/** @import { Extreme, Side } from "./extremes.js" */
/** @import { Formatter } from "./formatter.js" */
/** @import { Battery } from "./types.js" */
import { CellsChart, MARK_SYMBOLS } from "./cells-chart.js";
import { isSilent } from "./diagnosis.js";
import { element, figure } from "./dom.js";
import { batteryExtremes } from "./extremes.js";
import { LiveCard } from "./live-card.js";

/**
 * How many items each key moves the selection by. Up and down move by the 16 cells of a usual pack.
 * @type {Record<string, number>}
 */
const KEY_STEPS = {
  ArrowRight: 1,
  ArrowLeft: -1,
  ArrowDown: 16,
  ArrowUp: -16,
  Home: -Infinity,
  End: Infinity,
};
const NO_SELECTION = -1;
const STYLE = `
  .chart { display: grid; grid-template-columns: fit-content(40%) minmax(0, 1fr) auto; gap: 3px 8px; align-items: center; }
  .wide { grid-column: 1 / -1; }
  .name.wide { border-top: 1px solid var(--divider-color); padding-top: 6px; }
  .name { --mdc-icon-size: 16px; font-size: 0.85rem; overflow-wrap: anywhere; }
  .name ha-icon { color: var(--tone); margin-inline-start: 4px; }
  .bars { display: grid; grid-template-columns: repeat(var(--columns), minmax(0, 1fr)); gap: 2px; margin-bottom: 6px; }
  .bars.beside { grid-column: 2 / -1; margin-bottom: 0; }
  .name:has(+ .beside) { align-self: end; }
  .cell { display: flex; flex-direction: column; justify-content: end; align-items: center; min-width: 0;
    height: var(--height); font-size: 10px; line-height: 12px; white-space: nowrap; }
  .bar { width: 100%; flex: none; border-radius: 2px 2px 0 0; background: var(--colour); }
  .cell, .range { --colour: color-mix(in srgb, var(--primary-color) 65%, transparent); }
  .lowest, .highest { --colour: var(--primary-color); }
  .stray { --colour: var(--warning-color); }
  .cell.stray { background: color-mix(in srgb, var(--colour) 25%, transparent); }
  .chosen { outline: 2px solid var(--primary-text-color); }
  .track { height: 12px; border-radius: 6px; background: var(--divider-color); position: relative; }
  .range { position: absolute; inset-block: 0; min-width: 4px; border-radius: 6px; background: var(--colour); }
  [role="status"]:not(:empty) { position: sticky; bottom: 8px; padding: 8px 12px; border-radius: 8px;
    color: var(--card-background-color); background: var(--primary-text-color); }
  [role="status"]:empty { margin-top: -14px; }
  .ends, .foot { font-variant-numeric: tabular-nums; }
  .foot { display: flex; justify-content: space-between; flex-wrap: wrap; gap: 0 12px; }
`;

/** Shows every cell of every pack on one scale. The owner selects a cell to read its voltage. */
export class CellsCard extends LiveCard {
  #chart = element(".chart");
  /** Describes the selected item in words, for screen readers too. */
  #readout = element(".caption");
  #selectedIndex = NO_SELECTION;

  constructor() {
    super(STYLE);
    this.#chart.tabIndex = 0;
    this.#chart.setAttribute("role", "group");
    this.#readout.setAttribute("role", "status");
    this.#chart.addEventListener("keydown", (event) => this.#onKeyDown(event));
    this.#chart.addEventListener("pointerup", (event) => this.#onPointerUp(event));
  }

  /** The bars and ranges that can be selected. They are the elements with a tooltip. */
  get #items() {
    return /** @type {HTMLElement[]} */ ([...this.#chart.querySelectorAll("[title]")]);
  }

  /**
   * Moves the selection, and stops at the first or the last item.
   * @param {KeyboardEvent} event
   */
  #onKeyDown(event) {
    if (!(event.key in KEY_STEPS)) return;
    event.preventDefault();
    const wantedIndex = this.#selectedIndex + KEY_STEPS[event.key];
    const lastIndex = this.#items.length - 1;
    this.#select(Math.min(Math.max(wantedIndex, 0), lastIndex));
  }

  /**
   * Selects the item under the pointer, or clears the selection if there is none.
   * @param {PointerEvent} event
   */
  #onPointerUp(event) {
    const underPointer = event.composedPath();
    this.#select(this.#items.findIndex((item) => underPointer.includes(item)));
  }

  /**
   * Outlines one bar or range of the chart, and copies its tooltip to the line of text below the chart.
   * @param {number} index Its place among the items, or NO_SELECTION to clear the selection.
   */
  #select(index) {
    const items = this.#items;
    items[this.#selectedIndex]?.classList.remove("chosen");
    items[index]?.classList.add("chosen");
    this.#selectedIndex = index;
    const text = items[index]?.title ?? "";
    // A screen reader may announce every write, even of the same text.
    if (text !== this.#readout.textContent) this.#readout.textContent = text;
  }

  /**
   * Returns "Cells", in place of the battery's name.
   * @param {Battery} _battery
   * @param {Formatter} format
   */
  heading(_battery, format) {
    return format.text("cells");
  }

  /**
   * Redraws the chart and returns the card's rows, or a note that says why there is no chart.
   * @param {Battery} battery
   * @param {Formatter} format
   */
  content(battery, format) {
    if (isSilent(battery)) return [element(".caption", format.text("silent"))];
    const extremes = batteryExtremes(battery);
    if (!extremes) return [element(".caption", format.text("no_cells"))];

    const chart = new CellsChart(battery, format, extremes);
    this.#chart.setAttribute("aria-label", format.text("cells_help"));
    this.#chart.replaceChildren(...chart.rows());
    this.#select(this.#selectedIndex); // the items are new, so the selected one has lost its outline
    const figures = element(
      ".figures",
      extremeFigure("lowest", extremes.lowest, battery, format),
      extremeFigure("highest", extremes.highest, battery, format),
      figure(format.text("spread"), format.millivolts(extremes.spread)),
    );
    return [figures, this.#chart, chart.legend(), this.#readout];
  }
}

/**
 * Returns the voltage of the lowest or the highest cell, with its location below it.
 * @param {Side} side
 * @param {Extreme} extreme
 * @param {Battery} battery
 * @param {Formatter} format
 */
function extremeFigure(side, extreme, battery, format) {
  const caption = `${MARK_SYMBOLS[side]} ${format.text(side)}`;
  return figure(caption, format.number(extreme.volts, "V", 3), format.location(battery, extreme));
}
