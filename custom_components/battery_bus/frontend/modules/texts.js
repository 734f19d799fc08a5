/** @file The cards' own texts, in every language. The names of entities come from Home Assistant. */

const LANGUAGES = ["en", "de", "es"];

/**
 * Each text is given in the order of LANGUAGES. "{}" marks where a detail is filled in.
 * @type {Record<string, [string, string, string]>}
 */
const TEXTS = {
  about_card: [
    "Charge, power and condition of a battery.",
    "Ladung, Leistung und Zustand einer Batterie.",
    "Carga, potencia y estado de una batería.",
  ],
  about_cells: ["Every cell of every pack.", "Jede Zelle jedes Packs.", "Cada celda de cada pack."],
  about_dashboard: [
    "Your batteries at a glance.",
    "Deine Batterien auf einen Blick.",
    "Tus baterías de un vistazo.",
  ],
  health: ["Measured health", "Gemessener Zustand", "Salud medida"],
  still_needed: ["Still needed", "Es fehlt noch", "Aún falta"],
  trends: ["Trends", "Verlauf", "Evolución"],
  stands_out: [
    "A cell differs from the others",
    "Eine Zelle weicht von den anderen ab",
    "Una celda difiere de las demás",
  ],
  no_cell_empties_first: [
    "No cell empties before the others",
    "Keine Zelle ist vor den anderen leer",
    "Ninguna celda se vacía antes que las demás",
  ],
  no_cell_fills_first: [
    "No cell fills before the others",
    "Keine Zelle ist vor den anderen voll",
    "Ninguna celda se llena antes que las demás",
  ],
  cell_empties_first: ["{} empties first", "{} ist zuerst leer", "{} se vacía primero"],
  cell_fills_first: ["{} fills first", "{} ist zuerst voll", "{} se llena primero"],
  no_battery: ["No battery to show", "Keine Batterie vorhanden", "No hay ninguna batería que mostrar"],
  stale: [
    "These values are out of date, because Home Assistant cannot be reached",
    "Diese Werte sind nicht aktuell, weil Home Assistant nicht erreichbar ist",
    "Estos valores no están actualizados, porque Home Assistant no responde",
  ],
  ok: ["All is well", "Alles in Ordnung", "Todo en orden"],
  no_flags: [
    "The battery does not report whether it has alarms",
    "Die Batterie meldet nicht, ob sie Alarme hat",
    "La batería no indica si tiene alarmas",
  ],
  warning: ["Warning", "Warnung", "Advertencia"],
  protection: ["Protection tripped", "Schutz ausgelöst", "Protección activada"],
  fault: ["Hardware fault", "Hardwarefehler", "Fallo de hardware"],
  last_reported: ["Last reported: {}", "Zuletzt gemeldet: {}", "Último aviso: {}"],
  everywhere: ["in all of them", "in allen", "en todos"],
  more: ["and {} more", "und {} weitere", "y {} más"],
  silent: ["No data from the battery", "Keine Daten von der Batterie", "Sin datos de la batería"],
  silent_advice: [
    "Check the battery, the cable and the adapter.",
    "Prüfe Batterie, Kabel und Adapter.",
    "Revisa la batería, el cable y el adaptador.",
  ],
  not_running: [
    "Battery Bus is not running. See Settings > Devices & services.",
    "Battery Bus läuft nicht. Siehe Einstellungen > Geräte & Dienste.",
    "Battery Bus no está en marcha. Mira en Configuración > Dispositivos y servicios.",
  ],
  no_data: ["No data", "Keine Daten", "Sin datos"],
  no_data_from: ["No data from", "Keine Daten von", "Sin datos de"],
  no_totals: [
    "There are no totals at the moment.",
    "Im Moment gibt es keine Gesamtwerte.",
    "Por el momento no hay totales.",
  ],
  partial_totals: [
    "These totals leave out the batteries or packs that send no data.",
    "In diesen Gesamtwerten fehlen die Batterien oder Packs, die keine Daten senden.",
    "Estos totales no incluyen las baterías o packs que no envían datos.",
  ],
  no_inverter: [
    "The inverter is not talking to the battery",
    "Der Wechselrichter spricht nicht mit der Batterie",
    "El inversor no se comunica con la batería",
  ],
  apart: [
    "Cell voltages differ by {}",
    "Die Zellspannungen liegen {} auseinander",
    "Las tensiones de celda difieren en {}",
  ],
  forced_charge: [
    "The battery asks to be charged now",
    "Die Batterie will sofort geladen werden",
    "La batería pide cargarse ahora",
  ],
  idle: ["Idle", "Ruht", "En reposo"],
  charging: ["Charging", "Lädt", "Cargando"],
  discharging: ["Discharging", "Entlädt", "Descargando"],
  charging_for: ["Full in {}", "Voll in {}", "Llena en {}"],
  discharging_for: ["Empty in {}", "Leer in {}", "Vacía en {}"],
  voltage: ["Voltage", "Spannung", "Tensión"],
  current: ["Current", "Strom", "Corriente"],
  temperature: ["Temperature", "Temperatur", "Temperatura"],
  stored: ["Stored", "Gespeichert", "Almacenado"],
  charge_limit: ["Charge limit", "Ladegrenze", "Límite de carga"],
  discharge_limit: ["Discharge limit", "Entladegrenze", "Límite de descarga"],
  blocked: ["Blocked", "Gesperrt", "Bloqueada"],
  up_to: ["up to {}", "bis {}", "hasta {}"],
  down_to: ["down to {}", "bis {}", "hasta {}"],
  battery_up: ["Battery connected", "Batterie verbunden", "Batería conectada"],
  battery_down: ["Battery not connected", "Batterie nicht verbunden", "Batería sin conexión"],
  inverter_up: ["Inverter connected", "Wechselrichter verbunden", "Inversor conectado"],
  inverter_down: ["Inverter not connected", "Wechselrichter nicht verbunden", "Inversor sin conexión"],
  cells: ["Cells", "Zellen", "Celdas"],
  cell: ["Cell\u00a0{}", "Zelle\u00a0{}", "Celda\u00a0{}"],
  module: ["Module\u00a0{}", "Modul\u00a0{}", "Módulo\u00a0{}"],
  string: ["String\u00a0{}", "Strang\u00a0{}", "Cadena\u00a0{}"],
  lowest: ["Lowest", "Niedrigste", "Más baja"],
  highest: ["Highest", "Höchste", "Más alta"],
  spread: ["Spread", "Differenz", "Diferencia"],
  balancing: ["Balancing", "Wird ausgeglichen", "Equilibrando"],
  scale: ["Scale: {}", "Skala: {}", "Escala: {}"],
  only_extremes: [
    "Only the lowest and highest cell voltages are reported",
    "Nur die niedrigste und die höchste Zellspannung werden gemeldet",
    "Solo se informa de la tensión de celda más baja y la más alta",
  ],
  no_cells: [
    "This battery does not report its cells on this port.",
    "Diese Batterie meldet ihre Zellen an diesem Anschluss nicht.",
    "Esta batería no informa de sus celdas en este puerto.",
  ],
  cells_help: [
    "Cell voltages. Use the arrow keys to read each one.",
    "Zellspannungen. Mit den Pfeiltasten einzeln ablesen.",
    "Tensiones de celda. Usa las flechas para leer cada una.",
  ],
  last_alarms: ["Alarms, last 7 days", "Alarme, letzte 7 Tage", "Alarmas, últimos 7 días"],
  last_day: ["Last 24 hours", "Letzte 24 Stunden", "Últimas 24 horas"],
};

/**
 * Returns a function that looks up a text and fills in its detail. An unknown language gets English.
 * @param {string} language A tag such as "de" or "en-GB".
 * @returns {(key: string, detail?: string | number) => string}
 */
export function translatorFor(language) {
  const [baseLanguage] = language.split("-");
  const column = LANGUAGES.includes(baseLanguage) ? LANGUAGES.indexOf(baseLanguage) : 0;
  // The replacement is a function, because in a string "$&" and the like would have a special meaning.
  return (key, detail = "") => TEXTS[key][column].replace("{}", () => String(detail));
}
