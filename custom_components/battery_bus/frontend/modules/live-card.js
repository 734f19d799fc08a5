/** @import { Battery, Hass } from "./types.js" */
import { element, icon } from "./dom.js";
import { Formatter } from "./formatter.js";

const RETRY = 5000;
const STYLE = `
  ha-card { padding: 16px; height: 100%; box-sizing: border-box; }
  h2 { margin: 0 0 12px; font-size: var(--ha-card-header-font-size, 24px); font-weight: 400; line-height: 1.3;
    overflow-wrap: anywhere; }
  a { color: inherit; text-decoration: none; }
  a:hover { text-decoration: underline; }
  :focus-visible { outline: 2px solid var(--primary-color); outline-offset: 3px; border-radius: 4px; }
  .stack { display: grid; gap: 14px; grid-template-columns: minmax(0, 1fr); }
  .stale .stack > :not(.banner) { opacity: 0.35; filter: grayscale(1); }
  .ok { --tone: var(--success-color); }
  .warning { --tone: var(--warning-color); }
  .protection, .fault { --tone: var(--error-color); }
  .silent { --tone: var(--secondary-text-color); }
  .info { --tone: var(--info-color); }
  .banner { display: flex; gap: 12px; align-items: center; padding: 10px 12px; border-radius: 8px;
    border-inline-start: 4px solid var(--tone); background: color-mix(in srgb, var(--tone) 16%, transparent); }
  .banner ha-icon { color: var(--tone); flex: none; }
  .banner strong { display: block; font-size: 1.1rem; }
  .banner div { overflow-wrap: anywhere; }
  .figures { display: grid; grid-template-columns: repeat(3, minmax(0, 1fr)); gap: 12px 8px; }
  .figures:empty { display: none; }
  .caption { color: var(--secondary-text-color); font-size: 0.85rem; overflow-wrap: anywhere; }
  .value { font-size: 1.1rem; font-variant-numeric: tabular-nums; }
`;

/**
 * @param {string} tone
 * @param {string | null} symbol
 * @param {string} headline
 * @param {...(string | false | null)} lines
 */
export function banner(tone, symbol, headline, ...lines) {
  const text = element("", element("strong", headline), ...lines.map((line) => !!line && element("", line)));
  return element(`.banner.${tone}`, symbol && icon(symbol), text);
}

/** A card that follows one battery over the websocket. */
export class LiveCard extends HTMLElement {
  /** @type {Battery | null | undefined} Null where there is none; undefined before the first word. */
  battery;
  /** @type {Hass | undefined} */
  #hass;
  /** @type {string | undefined} */
  #device;
  /** @type {Promise<(() => Promise<void>) | void> | undefined} */
  #subscription;
  #card = element("ha-card");
  #title = element("a");
  body = element(".stack");

  static getConfigForm() {
    const selector = { device: { filter: { integration: "battery_bus" } } };
    return { schema: [{ name: "device", selector }] };
  }

  /** @param {Hass} hass */
  static async getStubConfig(hass) {
    const [first] = await hass.callWS({ type: "battery_bus/batteries" });
    return first ? { device: first.id } : {};
  }

  /** @param {string} style */
  constructor(style) {
    super();
    this.#card.append(element("h2", this.#title), this.body);
    this.attachShadow({ mode: "open" }).append(element("style", STYLE + style), this.#card);
  }

  /** @param {{device?: string}} config */
  setConfig(config) {
    this.#device = config.device || undefined;
    this.battery = undefined;
    this.#follow();
  }

  /** @param {Hass} hass */
  set hass(hass) {
    const before = this.#hass;
    this.#hass = hass;
    if (hass.connected !== before?.connected) this.#follow();
    if (hass.connected !== before?.connected || hass.localize !== before?.localize) this.refresh();
  }

  connectedCallback() {
    this.#follow();
  }

  disconnectedCallback() {
    this.#follow();
  }

  getCardSize() {
    return 6;
  }

  getGridOptions() {
    return { columns: 12, min_columns: 9 };
  }

  /** Subscribes afresh, or not at all while the card is off the page. */
  #follow() {
    this.#subscription?.then((end) => end?.()).catch(() => undefined); // it may have gone with the connection
    this.#subscription = undefined;
    if (!this.isConnected || !this.#hass?.connected) return;
    const message = { type: "battery_bus/subscribe", device_id: this.#device };
    const show = (/** @type {{battery: Battery | null}} */ { battery }) => {
      this.battery = battery;
      this.refresh();
    };
    const subscription = this.#hass.connection
      .subscribeMessage(show, message, { resubscribe: false })
      .catch(() => {
        show({ battery: null }); // Home Assistant may still be starting
        setTimeout(() => this.#subscription === subscription && this.#follow(), RETRY);
      });
    this.#subscription = subscription;
  }

  refresh() {
    const { battery } = this;
    if (!this.#hass || battery === undefined) return;
    const words = new Formatter(this.#hass);
    this.#title.textContent = battery ? this.heading(battery, words) : "Battery Bus";
    this.#title.setAttribute(
      "href",
      battery ? `/config/devices/device/${battery.id}` : "/config/integrations",
    );
    this.#card.classList.toggle("stale", !this.#hass.connected);
    if (!battery) {
      this.body.replaceChildren(banner("silent", "battery-unknown", words.say("no_battery")));
      return;
    }
    const parts = this.content(battery, words).flatMap((part) => part || []);
    if (this.#hass.connected) this.draw(parts);
    else
      this.draw([
        banner("silent", null, words.say("stale")), // an icon could not be fetched now
        ...parts.filter((part) => !part.matches(".ok")),
      ]);
  }

  /**
   * Leaves an element that stays where it is, as moving it would take the keyboard's focus from it.
   * @param {HTMLElement[]} parts
   */
  draw(parts) {
    for (const child of [...this.body.children]) {
      if (!parts.some((part) => part === child)) child.remove();
    }
    parts.forEach(
      (part, place) => part.isConnected || this.body.insertBefore(part, this.body.children[place] ?? null),
    );
  }

  /**
   * @param {Battery} battery
   * @param {Formatter} _words
   */
  heading(battery, _words) {
    return battery.name;
  }

  /**
   * @param {Battery} _battery
   * @param {Formatter} _words
   * @returns {(HTMLElement | false | null)[]}
   */
  content(_battery, _words) {
    return [];
  }
}
