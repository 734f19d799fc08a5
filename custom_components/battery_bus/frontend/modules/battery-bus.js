/** @file The entry point. It registers the cards and the dashboard with Home Assistant's frontend. */

const BOOT_CHECK_INTERVAL_MS = 20;

// The frontend replaces the registry of custom elements while it boots, so wait for its root element.
while (!window.customElements.get("home-assistant")) {
  await new Promise((resolve) => setTimeout(resolve, BOOT_CHECK_INTERVAL_MS));
}

const [{ BatteryCard }, { CellsCard }, { NeedsCard }, { Dashboard }, { translatorFor }] = await Promise.all([
  import("./battery-card.js"),
  import("./cells-card.js"),
  import("./needs-card.js"),
  import("./dashboard.js"),
  import("./texts.js"),
]);

/** Defines the custom elements that a dashboard's configuration refers to. */
function defineElements() {
  window.customElements.define("battery-bus-card", BatteryCard);
  window.customElements.define("battery-bus-cells-card", CellsCard);
  window.customElements.define("battery-bus-needs-card", NeedsCard);
  window.customElements.define("ll-strategy-dashboard-battery-bus", Dashboard);
}

/** Lists the cards under "Add card" and the dashboard under "Add dashboard". */
function addToPickers() {
  const translate = translatorFor(document.documentElement.lang || navigator.language);
  const pickers = /** @type {{customCards?: object[], customStrategies?: object[]}} */ (window);
  pickers.customCards ??= [];
  pickers.customCards.push(
    { type: "battery-bus-card", name: "Battery Bus", description: translate("about_card"), preview: true },
    {
      type: "battery-bus-cells-card",
      name: `Battery Bus: ${translate("cells")}`,
      description: translate("about_cells"),
      preview: true,
    },
  );
  pickers.customStrategies ??= [];
  pickers.customStrategies.push({
    type: "battery-bus",
    strategyType: "dashboard",
    name: "Battery Bus",
    description: translate("about_dashboard"),
  });
}

if (!window.customElements.get("battery-bus-card")) {
  defineElements();
  addToPickers();
}

export {};
