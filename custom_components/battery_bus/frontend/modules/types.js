/**
 * @typedef {object} Hass What the cards use of Home Assistant's frontend.
 * @property {string} language
 * @property {boolean} connected
 * @property {{subscribeMessage: (onEvent: (event: any) => void, message: object, options: object) => Promise<() => Promise<void>>}} connection
 * @property {{unit_system: {temperature: string}}} config
 * @property {Record<string, {entity_id: string, name?: string, device_id?: string, translation_key?: string}>} entities
 * @property {Record<string, {attributes: Record<string, unknown>} | undefined>} states
 * @property {(key: string) => string} localize
 * @property {(message: object) => Promise<any>} callWS
 */

/**
 * @typedef {object} Device One device of a snapshot.
 * @property {string} id
 * @property {string} name
 * @property {string} address
 * @property {boolean} connected
 * @property {string | null} reason Why the link is down.
 * @property {boolean | null} [inverter]
 * @property {Record<string, any>} values
 * @property {string[]} flags Those that are raised, the gravest first.
 * @property {[number, number | null, boolean][]} cells Number, volts, and whether it is balancing.
 */

/** @typedef {Device & {parts: Device[], running: boolean}} Battery It is running once its entry is set up. */

/** @typedef {{id: string, name: string}} Named A device, as the dashboard lists it. */

export {};
