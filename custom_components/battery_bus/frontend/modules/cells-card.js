/** @import { Extreme } from "./extremes.js" */
/** @import { Battery, Device } from "./types.js" */
/** @import { Formatter } from "./formatter.js" */
import { element, figure, icon } from "./dom.js";
import { extremeIn, extremeOf, strays } from "./extremes.js";
import { LiveCard } from "./live-card.js";
import { LEVELS, silence } from "./diagnosis.js";

// A narrower scale would make a few millivolts look like a fault.
const LEAST_SPAN = 0.1;
const MARKS = { lowest: "▼", highest: "▲", balancing: "◆" };
/** @type {Record<string, number>} */
const KEYS = { ArrowRight: 1, ArrowLeft: -1, ArrowDown: 16, ArrowUp: -16, Home: -Infinity, End: Infinity };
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

/** Every cell of every pack, on one scale. */
export class CellsCard extends LiveCard {
  #chart = element(".chart");
  #readout = element(".caption");
  #chosen = -1;

  constructor() {
    super(STYLE);
    this.#chart.tabIndex = 0;
    this.#chart.setAttribute("role", "group");
    this.#readout.setAttribute("role", "status");
    this.#chart.addEventListener("keydown", (event) => {
      if (!(event.key in KEYS)) return;
      event.preventDefault();
      this.#choose(Math.min(Math.max(this.#chosen + KEYS[event.key], 0), this.#items.length - 1));
    });
    this.#chart.addEventListener("pointerup", (event) => {
      this.#choose(this.#items.findIndex((item) => event.composedPath().includes(item)));
    });
  }

  get #items() {
    return /** @type {HTMLElement[]} */ ([...this.#chart.querySelectorAll("[title]")]);
  }

  /** @param {number} place */
  #choose(place) {
    const items = this.#items;
    items[this.#chosen]?.classList.remove("chosen");
    items[place]?.classList.add("chosen");
    this.#chosen = place;
    const text = items[place]?.title ?? "";
    if (text !== this.#readout.textContent) this.#readout.textContent = text;
  }

  /**
   * @param {Battery} _battery
   * @param {Formatter} words
   */
  heading(_battery, words) {
    return words.say("cells");
  }

  /**
   * @param {Battery} battery
   * @param {Formatter} words
   */
  content(battery, words) {
    const [low, high] = [extremeIn(battery, "min"), extremeIn(battery, "max")];
    const silent = silence(battery, words);
    if (silent || !low || !high) return [element(".caption", words.say(silent ? "silent" : "no_cells"))];

    const chart = new Chart(battery, words, low, high);
    this.#chart.setAttribute("aria-label", words.say("cells_help"));
    this.#chart.replaceChildren(...chart.rows());
    this.#choose(this.#chosen);
    return [
      element(
        ".figures",
        figure(
          `${MARKS.lowest} ${words.say("lowest")}`,
          words.number(low.volts, "V", 3),
          words.place(battery, low),
        ),
        figure(
          `${MARKS.highest} ${words.say("highest")}`,
          words.number(high.volts, "V", 3),
          words.place(battery, high),
        ),
        figure(words.say("spread"), words.number(1000 * (high.volts - low.volts), "mV")),
      ),
      this.#chart,
      chart.foot(),
      this.#readout,
    ];
  }
}

/** Bars for a device that gives its cells, and a range for one that gives only the highest and the lowest. */
class Chart {
  /**
   * @param {Battery} battery
   * @param {Formatter} words
   * @param {Extreme} low
   * @param {Extreme} high
   */
  constructor(battery, words, low, high) {
    this.battery = battery;
    this.words = words;
    this.ends = { lowest: low, highest: high };
    this.strays = strays(battery);
    this.span = Math.max(1.3 * (high.volts - low.volts), LEAST_SPAN);
    this.floor = Math.max((low.volts + high.volts - this.span) / 2, 0);
    const partsKnow = battery.parts.some((part) => extremeOf(part, "min"));
    this.devices = [
      ...(battery.cells.length || !partsKnow ? [battery] : []),
      ...(partsKnow ? battery.parts : []),
    ];
    this.cells = this.devices.flatMap((device) => device.cells);
  }

  /** @param {number} volts */
  share(volts) {
    return (volts - this.floor) / this.span;
  }

  rows() {
    return this.devices.flatMap((device) => (device.cells.length ? this.bars(device) : this.range(device)));
  }

  /** @param {Device} device */
  name(device) {
    const [tone, symbol] = LEVELS[device.flags[0]?.split("_")[0]] ?? [];
    const isPart = device !== this.battery;
    const name = element(tone ? `.name.${tone}` : ".name", isPart && this.words.part(this.battery, device));
    if (isPart && symbol) name.append(icon(symbol));
    return name;
  }

  /** @param {Device} device */
  bars(device) {
    const isCrowded = this.cells.length > 64;
    const height = isCrowded ? 26 : 80;
    const isPart = device !== this.battery;
    const isBeside = isCrowded && isPart;
    const bars = element(isBeside ? ".bars.beside" : ".bars.wide");
    bars.style.setProperty("--columns", String(Math.min(device.cells.length, isCrowded ? 32 : 24)));
    bars.style.setProperty("--height", `${height + (isCrowded ? 12 : 24)}px`);
    for (const [cell, volts, isBalancing] of device.cells) {
      const marks = [
        ...this.marks(device, (end) => end.cell === cell),
        ...(isBalancing ? /** @type {const} */ (["balancing"]) : []),
      ];
      const bar = element(".bar");
      bar.style.height = `${volts === null ? 0 : Math.max(height * this.share(volts), 2)}px`;
      const column = element(
        this.classes(".cell", marks),
        marks.map((mark) => MARKS[mark]).join(""),
        bar,
        !isCrowded && String(cell),
      );
      const place = this.words.place(this.battery, { device, volts: 0, cell });
      column.title = [
        `${place}: ${this.words.number(volts, "V", 3) ?? "–"}`,
        ...marks.map((mark) => this.words.say(mark)),
      ].join(", ");
      bars.append(column);
    }
    const name = this.name(device);
    name.classList.toggle("wide", !isBeside);
    return isPart ? [name, bars] : [bars];
  }

  /** @param {Device} device */
  range(device) {
    const [low, high] = [extremeOf(device, "min"), extremeOf(device, "max")];
    const track = element(".track");
    if (!low || !high) return [this.name(device), track, element(".caption", this.words.say("no_data"))];
    const marks = this.marks(device, () => true);
    const range = element(this.classes(".range", marks));
    range.style.insetInlineStart = `${100 * this.share(low.volts)}%`;
    range.style.width = `${(100 * (high.volts - low.volts)) / this.span}%`;
    const ends = `${this.words.number(low.volts, "", 3)?.trim()} – ${this.words.number(high.volts, "V", 3)}`;
    track.title = `${device.name}: ${ends}`;
    track.append(range);
    const signs = this.devices.length > 1 ? marks.map((mark) => ` ${MARKS[mark]}`) : [];
    return [this.name(device), track, element(".ends.caption", ends, ...signs)];
  }

  /**
   * @param {Device} device
   * @param {(end: Extreme) => boolean} isHere
   */
  marks(device, isHere) {
    return /** @type {const} */ (["lowest", "highest"]).filter(
      (end) => this.ends[end].device === device && isHere(this.ends[end]),
    );
  }

  /**
   * Every battery has a lowest cell, so only one that strays gets a warning's colour.
   * @param {string} kind
   * @param {string[]} marks
   */
  classes(kind, marks) {
    return [kind, ...marks, ...(this.strays.some((end) => marks.includes(end)) ? ["stray"] : [])].join(".");
  }

  foot() {
    const { words } = this;
    const scale = `${words.number(this.floor, "", 2)?.trim()} – ${words.number(this.floor + this.span, "V", 2)}`;
    const balancing =
      this.cells.some(([, , isBalancing]) => isBalancing) && `${MARKS.balancing} ${words.say("balancing")}`;
    const notes = [words.say("scale", scale), balancing, !this.cells.length && words.say("only_extremes")];
    return element(".foot.caption", ...notes.map((note) => !!note && element("span", note)));
  }
}
