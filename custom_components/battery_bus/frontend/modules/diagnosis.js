/** @import { Battery } from "./types.js" */
/** @import { Formatter } from "./formatter.js" */
import { extremeIn, strays } from "./extremes.js";
import { banner } from "./live-card.js";

const NAMED = 4;
/** @type {Record<string, [string, string]>} By a flag's prefix: the condition, and its icon. */
export const LEVELS = {
  alarm: ["warning", "alert"],
  protection: ["protection", "alert-octagon"],
  fault: ["fault", "wrench"],
};

/**
 * Whether the battery is well, what is wrong, and where: the gravest first.
 * @param {Battery} battery
 * @param {Formatter} words
 */
export function diagnosis(battery, words) {
  const troubles = [silence, alarms, absentParts, inverter, drift].flatMap(
    (check) => check(battery, words) || [],
  );
  const request =
    battery.values.force_charge_requested &&
    banner("info", "battery-charging-low", words.say("forced_charge"));
  const notes = [request, weakCells(battery, words)];
  if (troubles.length) return [...troubles, ...notes];
  const isKnown = battery.values.condition === "ok";
  return [
    isKnown
      ? banner("ok", "check-circle", words.say("ok"))
      : banner("info", "information", words.say("no_flags")),
    ...notes,
  ];
}

/** @param {Battery} battery */
export function isSilent(battery) {
  return !battery.connected && !battery.parts.some((part) => part.connected);
}

/** @typedef {(battery: Battery, words: Formatter) => HTMLElement | false} Check */

/** @type {Check} */
export const silence = (battery, words) =>
  isSilent(battery) &&
  banner(
    "silent",
    "power-plug-off",
    words.say("silent"),
    battery.reason && words.reason(battery.reason),
    words.say(battery.running ? "silent_advice" : "not_running"),
  );

/** @type {Check} */
const alarms = (battery, words) => {
  const { flags } = battery;
  if (!flags.length) return false;
  const [condition, symbol] = LEVELS[flags[0].split("_")[0]];
  const lines = flags.map((flag) => {
    const places = battery.parts
      .filter((part) => part.flags.includes(flag))
      .map((part) => words.part(battery, part));
    const isEverywhere = places.length > NAMED && places.length === battery.parts.length;
    const where = isEverywhere ? words.say("everywhere") : few(places, words).join(", ");
    return words.alarm(flag) + (where && ` (${where})`);
  });
  const headline = isSilent(battery)
    ? words.say("last_reported", words.say(condition))
    : words.say(condition);
  return banner(condition, symbol, headline, ...few(lines, words));
};

/** @type {Check} */
const absentParts = (battery, words) => {
  const absent = battery.parts.filter((part) => !part.connected).map((part) => words.part(battery, part));
  return (
    absent.length > 0 &&
    !isSilent(battery) &&
    banner("warning", "power-plug-off", words.say("no_data_from"), few(absent, words).join(", "))
  );
};

/** @type {Check} */
const inverter = (battery, words) =>
  battery.inverter === false &&
  !isSilent(battery) &&
  banner("warning", "lan-disconnect", words.say("no_inverter"));

/** @type {Check} */
const drift = (battery, words) => {
  const [low, high] = [extremeIn(battery, "min"), extremeIn(battery, "max")];
  const ends = strays(battery);
  if (!low || !high || !ends.length) return false;
  const lines = ends.map((end) => {
    const extreme = end === "lowest" ? low : high;
    const [place, volts] = [words.place(battery, extreme), words.number(extreme.volts, "V", 3)];
    return `${words.say(end)}: ${place ? `${place} (${volts})` : volts}`;
  });
  const headline = words.say("apart", words.number(1000 * (high.volts - low.volts), "mV") ?? "");
  return banner("warning", "scale-unbalanced", headline, ...lines);
};

/** @type {Check} No trouble, since it may be mere imbalance. */
const weakCells = (battery, words) => {
  const lines = [battery, ...battery.parts].flatMap((device) =>
    ["cell_empties_first", "cell_fills_first"]
      .filter((key) => device.values[key])
      .map((key) => words.say(key, words.place(battery, { device, volts: 0, cell: device.values[key] }))),
  );
  return lines.length > 0 && banner("info", "heart-pulse", words.say("stands_out"), ...few(lines, words));
};

/**
 * @param {string[]} items
 * @param {Formatter} words
 */
function few(items, words) {
  return items.length > NAMED
    ? [...items.slice(0, NAMED - 1), words.say("more", items.length - NAMED + 1)]
    : items;
}
