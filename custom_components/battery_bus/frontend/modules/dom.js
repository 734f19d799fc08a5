/**
 * Makes an element. Strings become text nodes, so a battery's text is never markup.
 * @param {string} spec The tag, and classes after dots.
 * @param {...(Node | string | false | null | undefined)} children
 */
export function element(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const made = document.createElement(tag || "div");
  made.className = classes.join(" ");
  made.append(...children.filter((child) => typeof child === "string" || child instanceof Node));
  return made;
}

/** @param {string} name */
export function icon(name) {
  const made = element("ha-icon");
  made.setAttribute("icon", `mdi:${name}`);
  return made;
}

/**
 * A caption over a value, or nothing without a value.
 * @param {string} caption
 * @param {string | false | null | undefined} value
 * @param {string} [note]
 */
export function figure(caption, value, note) {
  return value
    ? element(
        ".figure",
        element(".caption", caption),
        element(".value", value),
        note && element(".caption", note),
      )
    : null;
}
