// Builds the page from nodes and text. No name is ever parsed as HTML, so none can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, { style, ...properties } = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.style, style);
  node.append(...children.filter(Boolean));
  return node;
}

/** Writing the same text again would make a screen reader repeat it, and drop a selection. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Writing the same value again would close an open list, or move the caret. */
export function setValue(control, value) {
  if (control.value !== value) control.value = value;
}

const filledFrom = new WeakMap();

const controlsIn = (node) => [...node.querySelectorAll("button, a[href], input, select")];

/**
 * Rebuilds a node's children when `data` has changed, and says whether it has.
 * The focus goes to the new control of the same name, or else to the one in the same place.
 */
export function fill(node, data, build) {
  const signature = JSON.stringify(data);
  if (filledFrom.get(node) === signature) return false;
  filledFrom.set(node, signature);
  const focused = document.activeElement;
  const place = controlsIn(node).indexOf(focused);
  const scrolled = node.querySelector(".listing")?.scrollTop;
  node.replaceChildren(...build(data).filter(Boolean));
  if (scrolled) node.querySelector(".listing")?.scrollTo(0, scrolled);
  const controls = controlsIn(node);
  const successor = controls.find(({ name }) => name && name === focused.name) ?? controls[Math.min(place, controls.length - 1)];
  if (place >= 0) (successor ?? Object.assign(node, { tabIndex: -1 })).focus({ preventScroll: true });
  return true;
}

/** A button that is `disabled` would lose the focus. */
export function setAvailable(button, isAvailable) {
  button.ariaDisabled = isAvailable ? null : "true";
}

/** Runs `work` for a click, unless the button is unavailable, or still at work. A double click counts once. */
export function onPress(button, work) {
  button.addEventListener("click", async ({ detail: clicks }) => {
    if (clicks > 1 || button.ariaDisabled || button.ariaBusy) return;
    button.ariaBusy = "true";
    await work().catch((error) => toast(error.message));
    button.ariaBusy = null;
  });
  return button;
}

export function fillFigures(list, pairs) {
  fill(list, pairs.filter(Boolean), (figures) =>
    figures.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))),
  );
}

let toastTimer;

export function toast(text) {
  Object.assign(byId("toast"), { hidden: false, textContent: text });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), 6000);
}

/** Hands the browser an answer as a download, under the name that the answer gives. */
export async function saveFile(response) {
  // Without its type, a report that is opened from this address cannot run as part of the page.
  const href = URL.createObjectURL(new Blob([await response.blob()], { type: "application/octet-stream" }));
  const savedAs = /filename="(.+)"/.exec(response.headers.get("Content-Disposition"))?.[1];
  element("a", { href, download: savedAs ?? "" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
