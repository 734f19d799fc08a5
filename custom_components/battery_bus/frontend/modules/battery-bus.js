// The frontend replaces the registry of custom elements while it boots, so ours wait for its root element.
while (!window.customElements.get("home-assistant")) {
  await new Promise((resolve) => setTimeout(resolve, 20));
}

const [{ BatteryCard }, { CellsCard }, { NeedsCard }, { Dashboard }, { textsFor }] = await Promise.all([
  import("./battery-card.js"),
  import("./cells-card.js"),
  import("./needs-card.js"),
  import("./dashboard.js"),
  import("./texts.js"),
]);

const say = textsFor(document.documentElement.lang || navigator.language);
const lists = /** @type {{customCards?: object[], customStrategies?: object[]}} */ (window);

if (!window.customElements.get("battery-bus-card")) {
  window.customElements.define("battery-bus-card", BatteryCard);
  window.customElements.define("battery-bus-cells-card", CellsCard);
  window.customElements.define("battery-bus-needs-card", NeedsCard);
  window.customElements.define("ll-strategy-dashboard-battery-bus", Dashboard);
  (lists.customCards ??= []).push(
    { type: "battery-bus-card", name: "Battery Bus", description: say("about_card"), preview: true },
    {
      type: "battery-bus-cells-card",
      name: `Battery Bus: ${say("cells")}`,
      description: say("about_cells"),
      preview: true,
    },
  );
  (lists.customStrategies ??= []).push({
    type: "battery-bus",
    strategyType: "dashboard",
    name: "Battery Bus",
    description: say("about_dashboard"),
  });
}

export {};
