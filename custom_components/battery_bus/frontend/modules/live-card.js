/** @file The base class of the cards that show live data, and the style sheet that they share. */
/** @import { Battery, Hass } from "./types.js" */
import { banner, element } from "./dom.js";
import { Formatter } from "./formatter.js";

const RESUBSCRIBE_DELAY_MS = 5000;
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
 * A card that subscribes to one battery over the websocket and redraws itself for each snapshot,
 * which is a message with the battery's present state.
 * A subclass overrides `content`, and `heading` if it wants another title.
 */
export class LiveCard extends HTMLElement {
  /**
   * The latest snapshot. It is undefined until the first message, and null if there is no such battery.
   * @type {Battery | null | undefined}
   */
  #battery;
  /** @type {Hass | undefined} */
  #hass;
  /**
   * The configured device. Without one, the server picks the battery.
   * @type {string | undefined}
   */
  #deviceId;
  /**
   * Resolves to the function that unsubscribes, or to nothing if subscribing failed.
   * @type {Promise<(() => Promise<void>) | void> | undefined}
   */
  #subscription;
  #card = element("ha-card");
  #title = element("a");
  #body = element(".stack");

  /** Returns the form of the card's visual editor. */
  static getConfigForm() {
    const selector = { device: { filter: { integration: "battery_bus" } } };
    return { schema: [{ name: "device", selector }] };
  }

  /**
   * Returns the configuration of a newly added card, which shows the first battery.
   * @param {Hass} hass
   */
  static async getStubConfig(hass) {
    const [first] = await hass.callWS({ type: "battery_bus/batteries" });
    return first ? { device: first.id } : {};
  }

  /** @param {string} style The subclass's own CSS. */
  constructor(style) {
    super();
    this.#card.append(element("h2", this.#title), this.#body);
    this.attachShadow({ mode: "open" }).append(element("style", STYLE + style), this.#card);
  }

  /**
   * Switches the card to the configured battery.
   * @param {{device?: string}} config
   */
  setConfig(config) {
    this.#deviceId = config.device || undefined;
    this.#battery = undefined;
    this.#resubscribe();
  }

  /**
   * Home Assistant sets this whenever any state changes. Only the connection and the translations matter.
   * @param {Hass} hass
   */
  set hass(hass) {
    const connectionChanged = hass.connected !== this.#hass?.connected;
    const translationsChanged = hass.localize !== this.#hass?.localize;
    this.#hass = hass;
    if (connectionChanged) this.#resubscribe();
    if (connectionChanged || translationsChanged) this.#render();
  }

  connectedCallback() {
    this.#resubscribe();
  }

  /** Ends the subscription. `#resubscribe` starts no new one for a card that has left the page. */
  disconnectedCallback() {
    this.#resubscribe();
  }

  /** Returns the card's height in a masonry view, in units of 50 pixels. */
  getCardSize() {
    return 6;
  }

  /** Returns the card's width in a sections view, where 12 columns fill a section. */
  getGridOptions() {
    return { columns: 12, min_columns: 9 };
  }

  /**
   * Returns the card's title.
   * @param {Battery} battery
   * @param {Formatter} _format
   */
  heading(battery, _format) {
    return battery.name;
  }

  /**
   * Returns the rows of the card's body. False and null are left out.
   * @param {Battery} _battery
   * @param {Formatter} _format
   * @returns {(HTMLElement | false | null)[]}
   */
  content(_battery, _format) {
    return [];
  }

  /** Ends the subscription, and starts a new one if the card is on the page and the server is reachable. */
  #resubscribe() {
    this.#unsubscribe();
    if (!this.isConnected || !this.#hass?.connected) return;
    // The card subscribes again itself when the connection returns, hence `resubscribe: false`.
    const request = { type: "battery_bus/subscribe", device_id: this.#deviceId };
    const subscription = this.#hass.connection
      .subscribeMessage((event) => this.#show(event.battery), request, { resubscribe: false })
      .catch(() => {
        // Home Assistant may still be starting. Try again, unless a newer subscription exists by then.
        this.#show(null);
        setTimeout(() => {
          if (this.#subscription === subscription) this.#resubscribe();
        }, RESUBSCRIBE_DELAY_MS);
      });
    this.#subscription = subscription;
  }

  /** Ends the subscription. A failure is ignored, because it may have ended with the connection already. */
  #unsubscribe() {
    this.#subscription?.then((unsubscribe) => unsubscribe?.()).catch(() => undefined);
    this.#subscription = undefined;
  }

  /** @param {Battery | null} battery The new snapshot, or null if there is no battery to show. */
  #show(battery) {
    this.#battery = battery;
    this.#render();
  }

  /** Draws the latest snapshot, if one has arrived. */
  #render() {
    const battery = this.#battery;
    if (!this.#hass || battery === undefined) return;
    const format = new Formatter(this.#hass);
    const isStale = !this.#hass.connected;
    this.#card.classList.toggle("stale", isStale);
    if (!battery) {
      this.#setTitle("Battery Bus", "/config/integrations");
      this.#body.replaceChildren(banner("silent", "battery-unknown", format.text("no_battery")));
      return;
    }

    this.#setTitle(this.heading(battery, format), `/config/devices/device/${battery.id}`);
    let rows = this.content(battery, format).filter((row) => row !== false && row !== null);
    if (isStale) {
      // The notice has no icon, because none could be fetched now. Old data must not say "All is well".
      const notice = banner("silent", null, format.text("stale"));
      rows = [notice, ...rows.filter((row) => !row.matches(".ok"))];
    }
    this.#replaceRows(rows);
  }

  /**
   * @param {string} text
   * @param {string} href Where a click on the title leads.
   */
  #setTitle(text, href) {
    this.#title.textContent = text;
    this.#title.setAttribute("href", href);
  }

  /**
   * Makes `rows` the children of the body.
   * A row that is already there is not touched, because moving it would take the keyboard focus from it.
   * @param {HTMLElement[]} rows
   */
  #replaceRows(rows) {
    for (const child of [...this.#body.children]) {
      if (!rows.some((row) => row === child)) child.remove();
    }
    for (const [index, row] of rows.entries()) {
      if (!row.isConnected) this.#body.insertBefore(row, this.#body.children[index] ?? null);
    }
  }
}
