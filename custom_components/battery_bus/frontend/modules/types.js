/** @file The types that the modules share. The server builds the snapshots in snapshot.py. */

/**
 * @typedef {object} Hass The parts of Home Assistant's frontend object that the cards use.
 * @property {string} language
 * @property {boolean} connected
 * @property {{subscribeMessage: (onEvent: (event: any) => void, message: object, options: object) => Promise<() => Promise<void>>}} connection
 * @property {{unit_system: {temperature: string}}} config
 * @property {Record<string, {entity_id: string, name?: string, device_id?: string, translation_key?: string}>} entities
 * @property {Record<string, {attributes: Record<string, unknown>} | undefined>} states
 * @property {(key: string) => string} localize
 * @property {(message: object) => Promise<any>} callWS
 */

/** @typedef {Record<string, any>} Values A device's present values, by entity key. */

/** @typedef {[number: number, volts: number | null, isBalancing: boolean]} Cell */

/**
 * @typedef {object} Device A battery or one of its parts, as it is at one moment.
 * @property {string} id The ID in Home Assistant's device registry.
 * @property {string} name
 * @property {string} address
 * @property {boolean} connected
 * @property {string | null} reason The error code that says why the link is down.
 * @property {boolean | null} [inverter] Whether an inverter talks to the battery, if that is known.
 * @property {Values} values
 * @property {string[]} flags The keys of the raised flags, the gravest first.
 * @property {Cell[]} cells
 */

/**
 * @typedef {Device & {parts: Device[], running: boolean}} Battery
 * A single battery, a bank or a system. `running` is true once its config entry is set up.
 */

/**
 * @typedef {object} CellLocation As much as is known of where a cell is.
 * @property {Device} device
 * @property {number | string | null} [cell]
 * @property {number | null} [module]
 * @property {number | null} [string]
 */

/** @typedef {{id: string, name: string}} NamedDevice */

/** @typedef {NamedDevice & {parts: NamedDevice[]}} BatteryOutline A battery and its parts, without values. */

export {};
