/** @file Builds the small pieces of HTML that the cards are made of. */

/**
 * Returns a new element. Strings become text nodes, so a battery's text is never read as markup.
 * @param {string} selector The tag and its classes, as in "span.ok". Without a tag, the element is a div.
 * @param {...(Node | string | false | null | undefined)} children False, null and undefined are left out.
 */
export function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag || "div");
  node.className = classes.join(" ");
  node.append(...children.filter((child) => typeof child === "string" || child instanceof Node));
  return node;
}

/**
 * Returns a Material Design icon.
 * @param {string} name The icon's name without "mdi:".
 */
export function icon(name) {
  const node = element("ha-icon");
  node.setAttribute("icon", `mdi:${name}`);
  return node;
}

/**
 * Returns a value with a caption above it and an optional note below, or null if there is no value.
 * @param {string} caption
 * @param {string | null} value
 * @param {string} [note]
 */
export function figure(caption, value, note) {
  if (!value) return null;
  const node = element(".figure", element(".caption", caption), element(".value", value));
  if (note) node.append(element(".caption", note));
  return node;
}

/**
 * Returns a coloured box with an icon, a headline and further lines.
 * @param {string} tone The class that gives the colour, such as "ok" or "warning".
 * @param {string | null} iconName
 * @param {string} headline
 * @param {...(string | null)} lines Empty lines are left out.
 */
export function banner(tone, iconName, headline, ...lines) {
  const details = lines.filter(Boolean).map((line) => element("div", line));
  const text = element("div", element("strong", headline), ...details);
  return element(`.banner.${tone}`, iconName && icon(iconName), text);
}
